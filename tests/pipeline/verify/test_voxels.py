"""The measure against voxels, held to an independent one and to meshes that are wrong on purpose."""

import numpy as np
import pytest

from meshlod import open_dataset
from meshlod.mesh import Mesh
from meshlod.sources.grouping.model import Ungrouped
from meshlod.sources.volumes.catalog import array_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.verify import tallies, voxels
from meshlod.verify.voxel_distance import faces_by_label, from_faces, from_triangles
from meshlod_tasks.checking import blocks
from support import oracle
from support.datasets import write_dataset
from support.segmentations import box_segment
from support.voxels import meshes_of, random_labels, voxel_faces

EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])


@pytest.mark.parametrize(("seed", "radii"), [(0, (1, 1, 1)), (1, (1, 1, 1)), (2, (2, 1, 0.5))])
def test_distances_agree_with_an_independent_measure(seed, radii):
    labels, radii = (
        np.pad(random_labels(seed, (12, 12, 12), 1, 2), 1).astype(np.uint64),
        np.array(radii, float),
    )
    mesh, truth = meshes_of(labels, 32)[1].mesh, voxel_faces(labels == 1)
    mesh = Mesh(mesh.vertices + np.multiply(seed, [0.7, -0.3, 0.2]), mesh.faces)
    centres = faces_by_label(labels, np.ones(3, int), np.full(3, 13))[1]
    back, count = from_triangles(mesh, labels, np.zeros(3), 1, EVERYWHERE, radii, 20.0)
    expected = oracle.hausdorff(*(Mesh(each.vertices / radii, each.faces) for each in (mesh, truth)))
    assert (2 * len(centres), count) == (len(truth.faces), len(mesh.faces))
    assert max(back, from_faces(centres, mesh, radii, 20.0)) == pytest.approx(expected, abs=0.08)


def test_every_triangle_is_counted_once_among_blocks_that_tile_space():
    rng, labels = np.random.default_rng(0), np.ones((1, 1, 1), np.uint64)
    mesh = Mesh(rng.integers(0, 40, (300, 3)) * 0.4, np.arange(300).reshape(-1, 3))
    lows = 8.0 * np.array(list(np.ndindex(2, 2, 2)))
    counts = [
        from_triangles(mesh, labels, low, 1, np.array([low, low + 8]), np.ones(3), 1.0)[1] for low in lows
    ]
    assert sum(counts) == 100


def judged(folder, labels, low, high, allowed=(1, 1, 1)):
    """The checks that fail and the distance, for a box from `low` to `high` as the mesh of label 1."""
    dataset = open_dataset(
        write_dataset(folder, {1: box_segment(np.array(low, float), np.array(high, float))})
    )
    volume = array_volume(labels, (1.0, 1.0, 1.0), None, "nm", VolumeOptions())
    yardstick = tallies.Yardstick(np.eye(3, 4), np.array(allowed, float))
    windows = (
        window
        for box in blocks.boxes_to_read(volume, yardstick.margin)
        for window in blocks.read_layers(volume, Ungrouped(), box, yardstick.margin)
    )
    rows = tallies.summed(np.concatenate([voxels.tally_block(dataset, w, yardstick, None) for w in windows]))
    assert rows[["id", "voxels"]].tolist() == [(1, (labels == 1).sum())]
    findings = list(tallies.check_tallies(rows, yardstick, np.array([12]), np.array([max(allowed)])))
    return [finding.check for finding in findings if not finding.warning], round(
        float(rows["distance"][0]), 2
    )


@pytest.fixture
def labels(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 16)
    array = np.zeros((80, 20, 20), np.uint8)
    array[:32, 3:16, 4:20] = 1
    return array


@pytest.mark.parametrize(
    ("low", "high", "distance"),
    [
        ((0, 3, 4), (32, 16, 20), 0),
        ((0, 3, 4), (32.9, 16, 20), 0.9),
        ((0, 3, 4), (33.1, 16, 20), 1.1),
        ((0, 3, 4), (29, 16, 20), 3),
        ((-2, 3, 4), (32, 16, 20), 2),
        ((0, 3, 4), (75, 16, 20), 8),
        ((900, 3, 4), (932, 16, 20), 8),
    ],
)
def test_a_mesh_that_is_off_by_more_than_the_error_is_a_fault(tmp_path, labels, low, high, distance):
    assert judged(tmp_path, labels, low, high) == (["voxel-error"] * (distance > 1), distance)


@pytest.mark.parametrize("voxel", [(70, 10, 10), (16, 9, 12)])
def test_one_far_voxel_or_one_hollow_that_the_mesh_lacks_is_a_fault(tmp_path, labels, voxel):
    labels[voxel] ^= 1
    assert judged(tmp_path, labels, (0, 3, 4), (32, 16, 20))[0] == ["voxel-error"]


def test_each_axis_has_its_own_allowance(tmp_path, labels):
    assert judged(tmp_path / "x", labels, (0, 3, 4), (35, 16, 20), (4, 0.5, 4)) == ([], 3)
    assert judged(tmp_path / "y", labels, (0, 3, 4), (32, 17, 20), (4, 0.5, 4)) == (["voxel-error"], 1)
