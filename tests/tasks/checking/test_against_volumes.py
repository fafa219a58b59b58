"""`verify` against a label volume and its pieces, from the command line and from Python."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import meshlod_tasks
from meshlod.errors import ConfigError
from meshlod_tasks.cli import main
from support.datasets import write_dataset
from support.segmentations import box_segment, change_info, three_boxes, write_linked, write_segmentation
from support.shapes import blob


def verify(*arguments, **settings):
    return meshlod_tasks.verify(*arguments, workers=1, quiet=True, **settings)


def checks(findings):
    return [(finding.check, finding.segment) for finding in findings]


def labels():
    array = three_boxes()
    array[31, 23, 15] = 9
    return array


@pytest.fixture(scope="module")
def built(build, tmp_path_factory):
    """Settings that verify would fail on, if it did not take them from the record."""
    folder = tmp_path_factory.mktemp("built")
    volume = write_segmentation(folder / "volume", labels())
    assert build(volume, folder / "mesh", max_error="2voxel", min_voxels=2, scale=[1, -1, 2]).built == 3
    return folder


def test_a_build_lies_within_the_error_that_it_was_given_and_not_within_a_smaller_one(built):
    arguments = ["verify", str(built / "mesh"), "--sources", str(built / "volume"), "--workers", "1"]
    figures = json.loads(CliRunner().invoke(main, [*arguments, "--json"], catch_exceptions=False).stdout)
    assert (figures["findings"], figures["measured"]) == ([], 3)
    assert 1 < figures["voxel_error"] <= 2

    result = CliRunner().invoke(main, [*arguments, "--max-error", "0.2voxel", "--sample", "2"])
    assert result.exit_code == 1
    assert result.stdout.endswith("2 faults: voxel-error (2).\n")


def test_shifted_stale_and_missing_segments_are_found(built, tmp_path):
    edited = labels()
    edited[2, 2, 2] = 0  # too little to move the surface beyond the error
    edited[edited == 2] = 0
    edited[16:30, 2:10, 2:14] = 2
    edited[edited == 3] = 7
    verdict = verify(built / "mesh", write_segmentation(tmp_path / "edited", edited))
    assert checks(verdict.faults) == [("voxel-error", 2), ("missing-segment", 7)]
    assert checks(verdict.warnings) == [("no-source", None), ("voxel-count", 1), ("voxel-count", 2)]
    assert not verdict
    assert repr(verdict).endswith(": 3 segments checked, 2 faults, 3 warnings>")

    shifted = verify(built / "mesh", built / "volume", offset=[200, 0, 0])
    assert checks(shifted.faults) == [("voxel-error", segment) for segment in (1, 2, 3)]
    assert "Are --unit" in str(shifted)


def test_a_long_thin_label_in_thick_sections_keeps_to_one_voxel_along_every_axis(build):
    thread = np.zeros((12, 12, 3000), np.uint8)
    for z, (x, y) in enumerate(np.rint(4 + 3 * np.sin(np.arange(3000)[:, None] / [40, 70])).astype(int)):
        thread[x : x + 3, y : y + 3, z] = 1
    affine = [3.2, -2.4, 0, 0, 2.4, 3.2, 0, 0, 0, 0, 200, 0]
    build(thread, "mesh", affine=affine, unit="nm")
    verdict = verify("mesh", thread, affine=affine)
    assert verdict.findings == []
    assert 0.5 < verdict.voxel_error <= 1


def test_a_damaged_chunk_is_a_fault_of_the_source(built, tmp_path):
    volume = shutil.copytree(built / "volume", tmp_path / "volume")
    next((volume / "s0").iterdir()).write_bytes(b"short")
    verdict = verify(built / "mesh", volume)
    assert (checks(verdict.faults), verdict.measured) == ([("unreadable-source", None)], 0)


def test_pieces_serve_as_the_source(built, build, tmp_path):
    extract = ["extract", str(built / "volume"), "--output", "pieces", "--workers", "1"]
    assert CliRunner().invoke(main, extract, catch_exceptions=False).exit_code == 0
    build("pieces", "mesh")
    verdict = verify("mesh", "pieces")
    assert (verdict.findings, verdict.measured) == ([], 4)
    assert {finding.check for finding in verify("mesh", "pieces", offset=[99, 0, 0]).faults} == {
        "understated-error"
    }


def test_arrays_and_meshes_from_python_serve_as_sources(build):
    affine = [0, 2, 0, 5, 3, 0, 0, 6, 0, 0, 4, 7]
    build(labels(), "voxels", affine=affine, unit="um", smooth=False)
    verdict = verify("voxels", labels(), affine=affine)
    assert (verdict.findings, verdict.measured) == ([], 4)
    assert verdict.voxel_error < 0.01

    meshes = {1: blob(2), "soma": blob(2, 1)}
    build(meshes, "meshes")
    verdict = verify("meshes", meshes)
    assert (verdict.findings, verdict.measured) == ([], 2)
    with pytest.raises(ConfigError, match="sample"):
        verify("meshes", sample=0)


def test_meshes_outside_the_volume_that_names_them_get_a_warning_with_the_cure(tmp_path):
    volume = write_linked(tmp_path / "volume")
    assert verify(volume).findings == []
    shutil.rmtree(volume / "mesh")
    write_dataset(volume / "mesh", {1: box_segment(np.full(3, 2.0), np.full(3, 14.0))})
    change_info(volume, segment_properties=None)
    for place in (volume, volume / "mesh"):
        (finding,) = verify(place).findings
        assert (finding.check, finding.warning) == ("outside-volume", True)
        assert "--unit voxel" in finding.message
