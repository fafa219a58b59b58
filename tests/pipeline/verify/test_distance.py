"""The measure that `verify` uses, and levels that are read a few fragments at a time."""

import numpy as np
import pytest
import trimesh

from meshlod import Mesh, build_pyramid
from meshlod.dataset import open_dataset
from meshlod.precomputed.draco import encode_fragment
from meshlod.verify import levels, segment
from meshlod.verify.distance import Swatch, farthest, largest_distance
from meshlod.verify.nearest import kd_tree, lower_distances
from meshlod.verify.segment import check_segment
from support.awkward import moved, sheet
from support.datasets import octahedron, write_dataset
from support.oracle import hausdorff
from support.shapes import blob, sphere

ROOT, HALF = (0, 0, 0), 2**15


def in_swatches(mesh, count):
    rows = np.array_split(mesh.vertices[mesh.faces[:, 0], 0].argsort(), count)
    return [Swatch.held(Mesh(mesh.vertices, mesh.faces[own])) for own in rows]


@pytest.mark.parametrize("count", [1, 5, 7, 200])
def test_distances_are_those_of_a_search_of_every_triangle(count):
    rng = np.random.default_rng(count)
    corners, points = (
        rng.normal(size=(count, 1, 3)) * 4 + rng.normal(size=(count, 3, 3)),
        rng.normal(size=(60, 3)) * 5,
    )
    found = np.full(len(points), np.inf)
    lower_distances(
        points, kd_tree(Mesh(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))), 0, found
    )
    for point, distance in zip(points, found, strict=True):
        nearest = trimesh.triangles.closest_point(corners, np.tile(point, (count, 1)))
        assert distance == pytest.approx(np.linalg.norm(nearest - point, axis=1).min())


def test_a_triangle_that_is_a_line_is_measured_as_one():
    line = Swatch.held(Mesh(np.outer([0, 1, 2], [1.0, 0, 0]), np.array([[0, 1, 2]])))
    assert farthest(np.array([[5.0, 4, 0]]), [line], 0.0) == pytest.approx(5)


@pytest.mark.parametrize("count", [1, 6])
def test_the_largest_distance_is_the_oracles(count):
    a, b = blob(3, 1), blob(2, 2)
    found = largest_distance(in_swatches(a, count), in_swatches(b, count))
    assert found == pytest.approx(hausdorff(a, b), rel=0.03)


def test_swatches_that_are_far_apart():
    found = largest_distance(in_swatches(sphere(1, 10.0), 3), in_swatches(sphere(1, 10.0, (5000, 0, 0)), 3))
    assert found == pytest.approx(5000)


def test_a_hole_under_the_inside_of_a_large_triangle_is_found():
    fine = sheet(41)
    kept = np.linalg.norm(fine.vertices[fine.faces].mean(axis=1) - fine.vertices[41 * 30 + 22], axis=1)
    holed = Mesh(fine.vertices, fine.faces[kept > 4 * np.ptp(fine.vertices[:2])])
    whole = moved(sheet(2), 40)
    found = largest_distance([Swatch.held(whole)], [Swatch.held(holed)])
    assert found == pytest.approx(hausdorff(whole, holed), rel=0.25)


def test_triangles_on_one_line_are_no_surface(tmp_path):
    parts = octahedron()
    line = np.outer([0, 1, 2], [1000, 0, 0]) + HALF
    parts.levels[1] = [(ROOT, encode_fragment(line, np.array([[0, 1, 2], [0, 2, 1]])))]
    findings = check_segment(open_dataset(write_dataset(tmp_path, {7: parts})), 7).findings
    assert ("empty-level", 1) in [(finding.check, finding.level) for finding in findings]


def stored(folder, source, lose):
    """With `lose`, level 0 lacks its first fragment."""
    pyramid = build_pyramid(source.vertices, source.faces, cell_triangles=200)
    write_dataset(folder, {})
    manifest, data = pyramid.manifest, pyramid.data
    if lose:
        first = manifest.fragment_sizes[0].nonzero()[0][0]
        data, manifest.fragment_sizes[0][first] = data[manifest.fragment_sizes[0][first] :], 0
    (folder / "7").write_bytes(data)
    (folder / "7.index").write_bytes(manifest.to_bytes())
    return open_dataset(folder)


@pytest.mark.parametrize("lose", [False, True], ids=["sound", "with a hole"])
def test_a_level_that_is_never_held_whole_gets_the_same_verdict(tmp_path, monkeypatch, lose):
    dataset = stored(tmp_path, blob(4), lose)
    whole = check_segment(dataset, 7, from_voxels=True)
    monkeypatch.setattr(levels, "BYTES_AT_ONCE", 2000)
    monkeypatch.setattr(segment, "MOST_HELD", 0)
    streamed = check_segment(dataset, 7, from_voxels=True)
    assert [finding.check for finding in streamed.findings] == [finding.check for finding in whole.findings]
    assert ("crack" in {finding.check for finding in whole.findings}) == lose
    assert streamed.error_ratios == pytest.approx(whole.error_ratios, rel=0.1)
    assert (streamed.triangles, streamed.finest.bounds.tolist()) == (
        whole.triangles,
        whole.finest.bounds.tolist(),
    )
