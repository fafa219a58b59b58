"""Published names stay until the user drops them, and a linked volume keeps its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from meshlod import open_dataset
from meshlod.errors import ConfigError
from meshlod.storage import open_store
from meshlod_tasks.report.summary import summary
from meshlod_tasks.running import run
from support.runs import identities, published
from support.shapes import blob, sphere, write_mesh
from support.stored import assert_verifies

SCALE = {"key": "s", "resolution": [16, 16, 40], "size": [96, 96, 32], "voxel_offset": [1000, 2000, 300]}
VOLUME = {"type": "segmentation", "scales": [SCALE], "segment_properties": "names"}


@pytest.fixture
def meshes(tmp_path):
    for name in (1, 2, "soma"):
        write_mesh(tmp_path / "small" / f"{name}.ply", blob(1))
    return tmp_path / "small"


def table(text):
    Path("table.csv").write_text(text)
    return "table.csv"


def write_names(folder, names):
    column = {"id": "label", "type": "label", "values": list(names.values())}
    inline = {"ids": list(map(str, names)), "properties": [column]}
    raw = json.dumps({"@type": "neuroglancer_segment_properties", "inline": inline}).encode()
    open_store(folder).write("info", raw)
    return raw


def volume_names():
    folder = json.loads(Path("volume/info").read_text())["segment_properties"]
    inline = json.loads(Path("volume", folder, "info").read_text())["inline"]
    (labels,) = (column["values"] for column in inline["properties"] if column["type"] == "label")
    return {int(segment): label for segment, label in zip(inline["ids"], labels, strict=True) if label}


def test_names_outlive_their_table_and_a_change_of_the_mesh(build, meshes, out):
    build(meshes, out, table=table("file,label,depth\n1,first,1.5\nsoma,cell body,2\n"))
    before = open_dataset(out).properties
    write_mesh(meshes / "soma.ply", blob(2))
    report = build(meshes, out)
    assert open_dataset(out).properties == before and "cell body" in before.labels.values()
    assert report.property_changes == [] and "--drop-properties" in report.notes[0]


def test_dropping_is_reported_in_a_dry_run_too(build, meshes, out, tmp_path):
    build(meshes, out, table=table("id,label,depth\n1,first,1.5\n"))
    before = identities(out)
    foreseen = build(meshes, out, drop_properties=True, dry_run=True).property_changes
    assert identities(out) == before
    report = build(meshes, out, drop_properties=True)
    assert report.property_changes == foreseen
    assert foreseen == [
        "label: 1 removed (segment 1: 'first' to none)",
        "depth: 1 removed (segment 1: 1.5 to none)",
    ]
    assert "up to date" not in summary(report) and foreseen[0] in summary(report)
    build(meshes, tmp_path / "fresh")
    build(meshes, out)
    assert published(out) == published(tmp_path / "fresh")


def test_a_table_decides_only_its_own_rows_and_columns(build, meshes, out):
    build(meshes, out, table=table("id,label,depth,kind\n1,first,1.5,a\n2,second,2.5,b\n"))
    report = build(meshes, out, table=table("id,label,depth\n1,,7.5\n"), label_column="label")
    build(meshes, out, table=table("file,label\n1,\nsoma,body\n"))
    properties = open_dataset(out).properties
    assert properties.of(1) == {"depth": 7.5, "kind": "a"}
    assert properties.of(2) == {"label": "second", "depth": 2.5, "kind": "b"}
    assert "depth: 1 changed (segment 1: 1.5 to 7.5)" in report.property_changes


def test_an_edit_of_the_published_file_is_kept(build, meshes, out):
    build(meshes, out)
    soma = open_dataset(out).find("soma")
    write_names(out / "segment_properties", {1: "mine", 2: "", soma: "renamed"})
    write_mesh(meshes / "soma.ply", blob(2))
    write_mesh(meshes / "3.ply", blob(2))
    build(meshes, out)
    assert open_dataset(out).properties.labels == {1: "mine", soma: "renamed"}
    (out / "segment_properties" / "info").write_text("{")
    with pytest.raises(ConfigError, match="--drop-properties"):
        build(meshes, out)


def test_a_source_dataset_s_names_follow_it_and_outlive_it(build, meshes, out, tmp_path):
    for label in ("old", "new"):
        build(meshes, "first", table=table(f"id,label\n1,{label}\n"))
        build("first", out)
        assert open_dataset(out).properties.labels[1] == label
    build(write_mesh(tmp_path / "other" / "9.ply", blob(1)), out)
    assert open_dataset(out).properties.labels[1] == "new"


def test_a_prune_that_breaks_off_lists_no_segment_that_it_has_removed(build, meshes, out, monkeypatch):
    build(meshes, out, table=table("file,label\n1,first\n2,second\n"))
    (meshes / "2.ply").unlink()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(run, "publish", lambda *_: 1 / 0)
        build(meshes, out, prune=True)
    assert 2 not in open_dataset(out).ids()
    assert_verifies(out)
    build(meshes, out, prune=True)
    assert sorted(open_dataset(out).properties.labels.values()) == ["first", "soma"]


def test_overwrite_reports_the_names_that_it_removes(build, meshes, out):
    build(meshes, out, table=table("id,label\n1,first\n"))
    for dry_run in (True, False):
        report = build(meshes, out, overwrite=True, dry_run=dry_run)
        assert report.property_changes == ["label: 1 removed (segment 1: 'first' to none)"]


def test_linking_adds_our_names_to_the_volume_s_own(build, meshes):
    open_store("volume").write("info", json.dumps(VOLUME).encode())
    own = write_names("volume/names", {1: "nucleus", 12: "speck"})
    (meshes / "soma.ply").unlink()
    keys = {"link_volume": "volume", "table": table("id,label\n1,rival\n2,box\n")}
    assert any("rival" in note for note in build(meshes, "volume/mesh", dry_run=True, **keys).notes)
    assert any("rival" in note for note in build(meshes, "volume/mesh", **keys).notes)
    assert volume_names() == {1: "nucleus", 2: "box", 12: "speck"}
    assert Path("volume/names/info").read_bytes() == own

    build(meshes, "volume/mesh", table=table("id,label\n2,cube\n"))
    assert volume_names() == {1: "nucleus", 2: "cube", 12: "speck"}
    build(meshes, "volume/mesh", overwrite=True, link_volume="volume")
    assert volume_names() == {1: "nucleus", 12: "speck"}
    shutil.rmtree("volume/names")
    build(meshes, "volume/mesh", link_volume="volume", table=table("id,label\n2,last\n"))
    assert volume_names() == {1: "nucleus", 2: "last", 12: "speck"}


def test_a_volume_whose_names_cannot_be_read_is_not_linked(build, meshes):
    open_store("volume").write("info", json.dumps(VOLUME).encode())
    open_store("volume").write("names/info", b"{")
    with pytest.raises(ConfigError, match=r"names/info: the volume's segment properties cannot be kept"):
        build(meshes, "volume/mesh", link_volume="volume")
    assert not Path("volume/mesh").exists()


def test_meshes_in_voxel_indices_get_a_warning_and_then_their_place(build):
    open_store("volume").write("info", json.dumps(VOLUME).encode())
    ball = sphere(2, 10)
    source = write_mesh(Path("indices/5.ply"), type(ball)(ball.vertices + np.array([30, 40, 15]), ball.faces))
    assert "outside the linked volume. If they are in its voxel indices, build with --unit voxel" in summary(
        build(source, "volume/mesh", link_volume="volume")
    )
    report = build(source, "volume/mesh", link_volume="volume", unit="Voxel", rebuild=True)
    assert not report.notes
    assert report.bounds_nm[0] == pytest.approx([1020.5 * 16, 2030.5 * 16, 305.5 * 40])
    with pytest.raises(ConfigError, match="needs --link-volume"):
        build(source, "elsewhere", unit="voxel")
