from itertools import pairwise

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.sources.surfacing import limits
from meshlod.sources.surfacing.curves import Curves, chain_segments
from meshlod.sources.surfacing.tubes import default_radius, tubes
from meshlod.sources.surfacing.voxels import voxel_surface
from support.surface_checks import is_closed, topology, volume, winding_numbers

HEXAGON = 1.5 * 3**0.5


def curves(*lines):
    return Curves.of(np.concatenate(lines).astype(float), [len(line) for line in lines])


def knot(count=200):
    t = np.arange(count + 1) % count * 2 * np.pi / count
    return np.c_[np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)]


def length(line):
    return np.linalg.norm(np.diff(line, axis=0), axis=1).sum()


@pytest.mark.parametrize(
    ("line", "handles"),
    [
        ([[0, 0, 0], [0, 0, 5]], 0),
        ([[0, 0, 0], [0, 0, 0], [3, 0, 0], [3, 0, 0], [3, 4, 0], [3, 4, 5], [3, 4, 5]], 0),
        ([[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0], [0, 0, 0]], 1),
        (knot()[:150], 0),
        (knot(), 1),
    ],
)
def test_a_tube_keeps_its_cross_section_round_bends_and_loops(line, handles):
    mesh = tubes(curves(line), 0.1, 6)
    assert topology(mesh) == (1, handles)
    # Twisting or pinching would take volume away.
    assert volume(mesh) == pytest.approx(HEXAGON * 0.01 * length(line), rel=3e-3)


def test_curves_get_the_same_tubes_together_as_alone():
    lines = [knot(), knot()[:70] + 9, np.array([[20.0, 0, 0], [21, 0, 0]]), knot(50) - 9]
    together = tubes(curves(*lines), 0.1, 5)
    alone = [tubes(curves(line), 0.1, 5) for line in lines]
    np.testing.assert_allclose(together.vertices, np.concatenate([m.vertices for m in alone]), atol=1e-9)
    assert topology(together) == (4, 2)


@pytest.mark.parametrize(
    "line",
    [
        [[1, 1, 1]],
        [[1, 1, 1]] * 3,
        [[0, 0, 0], [5, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [5, 0, 0], [0, 0.01, 0], [5, 0.02, 0]],
        [[0, 0, 0], [9, 1, 0], [10, 0, 0], [9, -1, 0], [0, 0, 0]],
    ],
)
def test_dots_and_hairpins_give_solid_tubes_without_spikes(line):
    mesh = tubes(curves(line), 0.1, 6)
    assert is_closed(mesh)
    assert volume(mesh) > 0.9 * HEXAGON * 0.01 * max(length(line), 0.2)
    assert np.linalg.norm(mesh.vertices[:, None] - np.array(line), axis=2).min(axis=1).max() < 0.17


def test_a_pixel_staircase_finer_than_the_radius_gives_one_unfolded_tube():
    line = np.cumsum(np.tile([[0.1, 0, 0], [0, 0.1, 0]], (60, 1)), axis=0)
    mesh = tubes(curves(line), 0.5, 8)
    assert topology(mesh) == (1, 0)
    assert (winding_numbers(mesh, line[5:-5]) == 1).all()


@pytest.mark.parametrize("seed", range(20))
def test_tubes_around_random_walks_are_closed_and_stay_near_them(seed):
    rng = np.random.default_rng(seed)
    lines = [np.cumsum(rng.integers(-1, 2, (rng.integers(1, 30), 3)), axis=0) for _ in range(8)]
    lines += [np.vstack([line, line[:1]]) for line in lines[:4]]
    radius = 10 ** rng.uniform(-2, 0.5)
    mesh = tubes(curves(*lines), radius, 4)
    assert is_closed(mesh)
    away = np.linalg.norm(mesh.vertices[:, None] - np.concatenate(lines), axis=2).min(axis=1)
    assert away.max() < 1.7 * radius


def test_the_default_radius_scales_with_the_data():
    assert default_radius(curves(knot() * 1000)) == pytest.approx(1000 * default_radius(curves(knot())))


def test_shuffled_segments_are_chained_up_to_tips_and_junctions():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(40, 3))
    paths = [range(10), [*range(10, 20), 10], [20, 21, 22], [20, 23, 24, 25], [20, 26], [30, 30]]
    segments = np.array([pair for path in paths for pair in pairwise(path)])
    soup = points[rng.permuted(rng.permutation(np.r_[segments, segments[:3]]), axis=1)].reshape(-1, 3)
    chained = chain_segments(soup, np.arange(len(soup)).reshape(-1, 2))
    assert sorted(chained.sizes) == [1, 2, 3, 4, 10, 11]
    lines = np.split(chained.points, chained.last[:-1] + 1)
    assert sum(map(length, lines)) == pytest.approx(sum(length(points[list(path)]) for path in paths))


@pytest.mark.parametrize("seed", range(5))
def test_voxel_surfaces_enclose_exactly_the_voxels(seed):
    rng = np.random.default_rng(seed)
    voxels, size = rng.integers(-3, 3, (150, 3)), np.array([0.5, 1.0, 3.0])
    mesh = voxel_surface(voxels, size)
    assert is_closed(mesh)
    assert volume(mesh) == pytest.approx(len(np.unique(voxels, axis=0)) * 1.5)
    probes = rng.integers(-4, 4, (40, 3))
    assert winding_numbers(mesh, probes * size).tolist() == [p in voxels.tolist() for p in probes.tolist()]


def test_far_apart_voxels_need_no_grid():
    mesh = voxel_surface(np.array([[-500_000] * 3, [500_000] * 3]), np.ones(3))
    assert topology(mesh) == (2, 0)
    assert mesh.vertices.max() == 500_000.5


def test_limits_are_refused_with_their_numbers(monkeypatch):
    with pytest.raises(InputError, match="limit of 1,048,576"):
        voxel_surface(np.array([[-(2**31), 0, 0], [2**31 - 1, 0, 0]], np.int32), np.ones(3))
    with pytest.raises(InputError, match="limit of 60,000,000"):
        tubes(Curves.of(np.zeros((500_000, 3)), [500_000]), 1, 64)
    monkeypatch.setattr(limits, "MAX_GENERATED_TRIANGLES", 11)
    with pytest.raises(InputError, match="12 triangles"):
        voxel_surface(np.zeros((1, 3), int), np.ones(3))
