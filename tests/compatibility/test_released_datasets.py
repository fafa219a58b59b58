"""Datasets that commit 7cb67f7 built open, verify and update. The folder `7cb67f7` must never change."""

import os
import shutil
from pathlib import Path

import pytest

import meshlod
import meshlod_tasks
from meshlod.pyramid.options import PYRAMID_VERSION
from meshlod_tasks.report.summary import summary
from support.clients import client  # noqa: F401
from support.runs import identities, leftovers, published
from support.shapes import blob, write_mesh
from support.stored import assert_verifies, segment_bytes

# ruff: noqa: F811

IDS = [1, 2, 3, 4, 451631804100724]
BUILT = ["sharded", "unsharded", "table"]
OLDER = PYRAMID_VERSION > 1


@pytest.fixture(autouse=True)
def released(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("7cb67f7"), tmp_path / "copy"))
    for path in Path("meshes").iterdir():
        os.utime(path, (1_700_000_000, 1_700_000_000))  # As when they were built; git keeps no times.


@pytest.fixture
def build(client):
    return lambda name, **keys: meshlod_tasks.build(config=f"{name}.yaml", client=client, quiet=True, **keys)


@pytest.mark.parametrize("name", [*BUILT, "killed"])
def test_they_open_and_verify(name):
    dataset = meshlod.open_dataset(name)
    assert dataset.ids() == IDS and dataset.find("soma") == IDS[-1]
    assert_verifies(name)


@pytest.mark.parametrize("name", BUILT)
def test_with_nothing_changed_nothing_is_written(build, name):
    before = identities(Path(name))
    report = build(name)
    assert (report.unchanged, report.built, report.older, report.property_changes) == (5, 0, 5 * OLDER, [])
    assert identities(Path(name)) == before


@pytest.mark.parametrize("name", BUILT)
def test_an_update_encodes_only_what_has_changed(build, name):
    before = segment_bytes(name)
    write_mesh(Path("meshes/2.ply"), blob(4, 9))
    write_mesh(Path("meshes/6.ply"), blob(4, 8))
    report = build(name)
    assert (report.built, report.unchanged, report.older) == (2, 4, 4 * OLDER)
    assert ("4 segments from an earlier encoder" in summary(report)) == OLDER
    build(name, output="fresh")
    after, fresh = segment_bytes(name), segment_bytes("fresh")
    assert after == before | {2: fresh[2], 6: fresh[6]}
    assert_verifies(name)


@pytest.mark.parametrize("name", BUILT)
def test_a_rebuild_equals_a_fresh_build(build, name):
    report = build(name, rebuild=True)
    assert (report.built, report.older) == (5, 0)
    build(name, output="fresh")
    assert published(name) == published("fresh")


def test_an_update_that_was_killed_is_finished(build):
    report = build("killed")
    assert (report.built, report.unchanged) == (1, 4)
    assert segment_bytes("killed")[1] == segment_bytes("sharded")[1]
    assert not leftovers("killed")
    assert_verifies("killed")


def test_the_names_of_a_table_outlive_it(build, client):
    before = meshlod.open_dataset("table").properties
    write_mesh(Path("meshes/1.ply"), blob(2, 9))
    for _ in range(2):
        assert meshlod_tasks.build("meshes", "table", client=client, quiet=True, rebuild=True).built == 5
        assert meshlod.open_dataset("table").properties == before
    assert before.of(1) == {"label": "first", "depth": 1.5, "tags": ("glia",), "note": "checked"}


def test_parts_that_were_waiting_are_finalized(client):
    assert meshlod_tasks.finalize(config="parts.yaml", client=client, quiet=True).built == 5
    assert published("parts") == published("sharded")
    assert not leftovers("parts")
