"""From a label volume to a dataset: whole, in parts, after a kill and after an edit."""

import json
import os
from pathlib import Path

import dask.array
import nibabel
import numpy as np
import pytest
import trimesh

from meshlod import open_dataset
from meshlod.errors import ConfigError, StorageError
from meshlod.sources.pieces import index, renewing
from meshlod.storage import open_store
from meshlod_tasks.report.summary import summary
from support.buckets import bucket, gcs, s3  # noqa: F401
from support.general_writers import fragment
from support.runs import identities, leftovers, meshlod, published
from support.shapes import sphere
from support.stored import assert_verifies, segment_bytes
from support.volume_builds import LARGEST, extract, labels, meshed, small_blocks, write_volume  # noqa: F401

# ruff: noqa: F811


def test_each_label_becomes_a_closed_segment_where_its_voxels_are(build, out, small_blocks):
    report = build(write_volume("volume", labels()), out)
    dataset = open_dataset(out)
    assert dataset.ids() == [1, 3, 4, LARGEST] and report.built == 4 and not leftovers(out)
    for segment in dataset.ids():
        where, mesh = np.argwhere(labels() == segment), dataset.mesh(segment)
        indices = mesh.vertices / [8, 8, 40] - [160, 0, 0]
        assert np.abs([indices.min(0) - where.min(0), indices.max(0) - where.max(0) - 1]).max() <= 1
        solid = trimesh.Trimesh(mesh.vertices, mesh.faces)
        assert solid.is_watertight and solid.volume > 0
        assert dataset.properties_of(segment) == {
            "voxels": len(where),
            "volume_um3": pytest.approx(len(where) * 2.56e-6),
        }
    assert "48 x 32 x 16 voxels of 8 nm x 8 nm x 40 nm" in summary(report)
    assert_verifies(out)


def test_a_mirroring_affine_keeps_the_outside_out(build, out):
    nibabel.save(
        nibabel.Nifti1Image((labels() == 1).astype(np.int16), np.diag([-1.0, 2, 1, 1])), "atlas.nii.gz"
    )
    build("atlas.nii.gz", out)
    mesh = open_dataset(out).mesh(1)
    assert trimesh.Trimesh(mesh.vertices / 1e6, mesh.faces).volume == pytest.approx(38 * 6 * 6 * 2, rel=0.25)
    assert json.loads((out / "info").read_text())["anatomical_axes"] == "RAS"


def test_running_again_reads_no_voxels_and_an_edit_costs_its_own_blocks(build, out, small_blocks, meshed):
    voxels = labels()
    build(write_volume("volume", voxels), out)
    before, everything = identities(out), len(meshed)
    assert build("volume", out).unchanged == 4
    assert identities(out) == before and len(meshed) == everything

    voxels[1, 29, 14] = 4
    report = build(write_volume("volume", voxels), out)
    assert (report.built, report.unchanged) == (1, 3) and everything < len(meshed) < 1.5 * everything
    build("volume", "fresh")
    assert published(out) == published("fresh")
    assert len(identities(out / ".meshlod")) == len(identities(Path("fresh/.meshlod")))


def test_a_run_that_breaks_off_loses_no_finished_block(build, out, small_blocks, meshed, monkeypatch):
    build(write_volume("volume", labels()), "whole")
    everything, mesh = len(meshed), renewing._meshed

    def five_only(*arguments):
        if len(meshed) >= everything + 5:
            raise StorageError("stopped")
        return mesh(*arguments)

    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(renewing, "_meshed", five_only)
        build("volume", out)
    build("volume", out)
    assert len(meshed) == 2 * everything
    assert published(out) == published("whole")


def test_extracting_in_parts_gives_the_same_bytes(build, finalize, extract, out, small_blocks, monkeypatch):
    settings = {"max_error": "20nm", "scale": 2}
    build(write_volume("volume", labels()), "whole", **settings)
    monkeypatch.setattr(index, "PAGE_ROWS", 3)
    monkeypatch.setattr(index, "BIN_ROWS", 4)
    flags = "volume", "-o", "pieces", "--max-error", "20nm", "--scale", "2"
    assert extract(*flags, "--part", "1/3").exit_code == 0
    with pytest.raises(ConfigError, match="has not finished for 0/3, 2/3"):
        build("pieces", out)
    assert [extract(*flags, "--part", f"{part}/3").exit_code for part in (0, 2)] == [0, 0]
    before = identities(Path("pieces"))
    for part in range(2):
        build("pieces", out, part=f"{part}/2")
    finalize("pieces", out)
    assert published(out) == published("whole") and identities(Path("pieces")) == before
    assert len(list(out.rglob("bin-*"))) > 1 and not leftovers(out)

    with pytest.raises(ConfigError, match="extracted with max_error"):
        build("pieces", "other", max_error="1voxel")
    refused = extract("volume", "-o", "pieces")
    assert refused.exit_code == 2 and "--overwrite" in refused.output
    assert extract("volume", "-o", "whole", "--overwrite").exit_code == 2
    with pytest.raises(ConfigError, match="meshlod extract"):
        build("volume", "other", part="0/2")


def test_ids_and_a_least_size_choose_segments(build, out, small_blocks):
    report = build(write_volume("volume", labels()), out, min_voxels=8)
    # Label 3 has two voxels in each of four blocks.
    assert (report.found, report.built, report.skipped) == (4, 3, 1)
    assert report.skipped_files == [(os.path.abspath("volume") + ", label 4", "fewer than 8 voxels")]
    assert build("volume", out, min_voxels=9, prune=True).removed == 1
    report = build("volume", "chosen", ids=f"{LARGEST},3,77")
    assert open_dataset("chosen").ids() == [3, LARGEST] and "such as 77" in report.notes[0]
    assert segment_bytes("chosen")[LARGEST] == segment_bytes(out)[LARGEST]


def test_a_volume_that_cannot_be_read_keeps_what_is_published(build, out):
    build(write_volume("volume", labels()), out)
    before = published(out)
    chunk = next(Path("volume/s").iterdir())
    chunk.write_bytes(b"cut short")
    (failure,) = build("volume", out, prune=True).failures
    assert chunk.name in failure.reason and failure.kept
    assert published(out) == before


def test_a_block_that_failed_is_not_counted_as_meshed(build, out):
    volume = write_volume("volume", labels())
    next(Path(volume, "s").iterdir()).write_bytes(b"cut short")
    report = build(volume, out)
    assert len(report.failures) == 1
    assert (report.volumes[0].blocks, report.volumes[0].blocks_meshed) == (1, 0)


def test_a_volume_of_zeros_is_refused(build, out):
    report = build(np.zeros((4, 4, 4), np.uint8), out, voxel_size=1, unit="um")
    assert "every voxel is 0" in report.failures[0].reason and not out.exists()


def test_a_volume_gives_the_meshes_that_it_names_unless_they_are_the_output(build, out):
    write_volume("volume", labels(), mesh="mesh")
    assert "holds nothing" in build("volume", "no meshes yet").notes[0]
    open_store("volume").write("mesh/9:0:box", fragment(sphere(1)))
    assert build("volume", out).built == 1
    assert build("volume", "voxels", voxels=True).built == 4
    with pytest.raises(ConfigError, match="min_voxels applies to label volumes"):
        build("volume", out, min_voxels=5)
    build("volume", "volume/lod", voxels=True, link_volume="volume")
    report = build("volume", "volume/lod", link_volume="volume")
    assert (report.unchanged, report.notes) == (4, [])


def test_a_vast_volume_costs_only_its_stored_chunks(build, out, meshed):
    assert build(write_volume("volume", labels(), size=[2**22] * 3), out).built == 4
    assert len(meshed) == 1


def test_a_dry_run_counts_blocks_and_writes_nothing(build, out, small_blocks):
    report = build(write_volume("volume", labels()), out, dry_run=True)
    assert report.volumes[0].blocks_meshed == 48 and not out.exists()
    build("volume", out)
    assert build("volume", out, dry_run=True).unchanged == 4


def test_arrays_from_python(build, out, small_blocks):
    build(write_volume("volume", labels()), "expected")
    keys = {"voxel_size": (8, 8, 40), "unit": "nm", "offset": (1280, 0, 0)}
    build(labels(), out, **keys)
    assert published(out) == published("expected")
    assert build(labels(), out, **keys).volumes[0].blocks_meshed == 0
    centres = [[8, 0, 0, 1284], [0, 8, 0, 4], [0, 0, 40, 20], [0, 0, 0, 1]]
    build(dask.array.from_array(labels(), chunks=20), "lazy", affine=np.array(centres), unit="nm")
    assert published("lazy") == published("expected")


def test_real_workers_from_bucket_to_bucket(build, s3):
    build(write_volume("volume", labels()), "local")
    done = meshlod(
        "build", write_volume(f"{s3.url}/volume", labels()), "-o", f"{s3.url}/mesh", "--shard-bits", 2
    )
    assert done.returncode == 0 and "1 of 1 block meshed" in done.stdout
    assert published(f"{s3.url}/mesh") == published("local")
