"""What commit 623c0b3 made from volumes builds and updates. The folder `623c0b3` must never change."""

import os
import shutil
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pytest
import trimesh

import meshlod_tasks
from meshlod import open_dataset
from support.clients import client  # noqa: F401
from support.runs import identities, leftovers, published
from support.stored import assert_verifies, segment_bytes
from support.volume_builds import extract, warnings  # noqa: F401

# ruff: noqa: F811

BUILT = {
    "from-volume": ("volume", {}),
    "chosen": ("volume", {"ids": [1, 3]}),
    "from-atlas": ("atlas.nii.gz", {}),
    "from-pieces": ("pieces", {}),
}
FIRST_CHUNK = Path("volume/s/0-32_0-16_0-12")


@pytest.fixture(autouse=True)
def released(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("623c0b3"), tmp_path / "copy"))
    for path in [*Path("volume").rglob("*"), Path("atlas.nii.gz")]:
        os.utime(path, (1_700_000_000, 1_700_000_000))  # As when they were built; git keeps no times.


@pytest.fixture
def build(client):
    return partial(meshlod_tasks.build, client=client, quiet=True)


def edit_one_block():
    """Label 1 has pieces in the other block too."""
    FIRST_CHUNK.write_bytes(b"\5" + FIRST_CHUNK.read_bytes()[1:])


@pytest.mark.parametrize("name", BUILT)
def test_an_update_with_no_edit_changes_no_mesh(build, name):
    (source, keys), before = BUILT[name], published(name)
    for _ in range(2):
        report = build(source, name, **keys)
        assert (report.built, report.unchanged) == (0, len(open_dataset(name).ids()))
        assert not warnings(report) and not any(volume.blocks_meshed for volume in report.volumes)
    assert published(name) == before
    assert meshlod_tasks.verify(name, source, quiet=True, workers=1).ok


def test_after_an_edit_no_segment_has_pieces_of_two_meshers(build):
    edit_one_block()
    report = build("volume", "from-volume")
    assert (report.built, report.volumes[0].blocks_meshed) == (5, 2)
    build("volume", "fresh", detail="compact")
    assert published("from-volume") == published("fresh") and not leftovers("from-volume")
    assert len(list(Path("from-volume").rglob("*.pieces"))) == 2


def test_more_ids_than_were_meshed_are_all_meshed_anew(build):
    assert build("volume", "chosen").built == 4
    build("volume", "fresh", detail="compact")
    assert published("chosen") == published("fresh")


def test_an_atlas_keeps_its_detail_until_it_is_rebuilt(build):
    image = nibabel.load("atlas.nii.gz")
    nibabel.save(
        nibabel.Nifti1Image(np.asarray(image.dataobj) % 4, image.affine, image.header), "atlas.nii.gz"
    )
    assert build("atlas.nii.gz", "from-atlas", prune=True).volumes[0].detail == "compact"
    assert build("atlas.nii.gz", "from-atlas", rebuild=True).volumes[0].detail == "smooth"
    build("atlas.nii.gz", "fresh")
    assert published("from-atlas") == published("fresh")


def test_a_lost_shard_is_built_again_from_the_kept_pieces(build):
    os.unlink("from-volume/0.shard")
    report = build("volume", "from-volume")
    assert (report.built, report.volumes[0].blocks_meshed) == (4, 0)
    build("pieces", "new")
    assert segment_bytes("from-volume") == segment_bytes("new")


def test_extracted_pieces_build_into_closed_meshes_on_their_voxels(build):
    assert build("pieces", "new").built == 4
    assert_verifies("new")
    meshes = (open_dataset("new").mesh(segment) for segment in range(1, 5))
    assert all(trimesh.Trimesh(mesh.vertices, mesh.faces).is_watertight for mesh in meshes)
    assert meshlod_tasks.verify("new", "volume", quiet=True, workers=1).ok


def test_extracted_pieces_stay_until_an_edit_and_then_all_go(build, extract):
    before = identities(Path("pieces"))
    assert "0 meshed" in extract("volume", "-o", "pieces").output and identities(Path("pieces")) == before
    edit_one_block()
    assert "2 meshed" in extract("volume", "-o", "pieces").output
    assert build("pieces", "from-pieces").built == 5
    build("volume", "fresh", detail="compact")
    assert published("from-pieces") == published("fresh")
