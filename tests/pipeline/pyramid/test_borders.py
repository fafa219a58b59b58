"""Open borders: simplified along themselves, kept for tiles, and welded where they nearly meet."""

import re

import numpy as np
import pytest
from scipy.spatial import cKDTree

from meshlod import InputError, Mesh, build_pyramid
from support.awkward import moved, sheet, soup
from support.oracle import decode, hausdorff, open_edges
from support.promises import assert_promises, use_small_tiles
from support.shapes import blob, sphere

pytestmark = pytest.mark.filterwarnings("error")


def built(mesh, **options):
    return build_pyramid(mesh.vertices, mesh.faces, **options)


def ribbon(rungs=1500):
    """A helix one triangle wide, so that every vertex is on the border."""
    turn = np.repeat(np.linspace(0, 12, rungs), 2)
    points = np.stack([1000 * np.cos(turn), 1000 * np.sin(turn), 80 * turn + np.tile([0, 60], rungs)], axis=1)
    first = 2 * np.arange(rungs - 1)[:, None]
    return Mesh(points, np.add(first, [0, 2, 1, 1, 2, 3]).reshape(-1, 3))


def jittered_soup(mesh, spread=1e-3):
    loose = soup(mesh)
    return Mesh(
        loose.vertices + np.random.default_rng(0).uniform(-spread, spread, loose.vertices.shape), loose.faces
    )


def outline_length(mesh):
    return np.linalg.norm(np.diff(open_edges(mesh), axis=1), axis=2).sum()


def test_a_ribbon_shrinks_along_its_borders():
    levels = assert_promises(ribbon())
    assert len(levels) >= 3
    assert len(levels[1].world.faces) < 0.4 * len(levels[0].world.faces)
    assert levels[1].scale < 3
    assert outline_length(levels[1].world) == pytest.approx(outline_length(ribbon()), rel=0.01)


def test_a_sheets_outline_stays_within_each_levels_error():
    levels = assert_promises(sheet(height=3))
    assert len(open_edges(levels[-1].lattice)) < 0.5 * len(open_edges(levels[0].lattice))
    for level in levels:
        from_the_edge = 195 - abs(open_edges(level.world)[..., :2] - 195).max(axis=2)
        assert abs(from_the_edge).max() <= level.scale


def test_an_open_mesh_in_tiles_gets_shorter_borders_and_no_cracks(monkeypatch):
    use_small_tiles(monkeypatch, 1500)
    source = sheet(60, height=3)
    levels = assert_promises(source, levels=4)
    assert len(open_edges(levels[1].lattice)) < 0.8 * len(open_edges(levels[0].lattice))
    assert all(outline_length(level.world) < 1.02 * outline_length(source) for level in levels)


def test_kept_borders_hold_every_point_at_every_level():
    source = sheet(height=3)
    levels = assert_promises(source, keep_borders=True)
    assert 1 < len(levels) < 5
    for level in levels:
        kept = cKDTree(open_edges(level.world).reshape(-1, 3))
        assert kept.query(open_edges(source).reshape(-1, 3))[0].max() <= level.step.max()


def test_a_tile_that_is_all_border_says_why_it_has_one_level():
    pyramid = built(ribbon(), keep_borders=True)
    assert len(pyramid.triangles) == 1
    (note,) = pyramid.notes
    assert note.startswith(
        "only one level of detail for 2,998 triangles, because most of them lie along borders"
    )
    assert built(ribbon(), keep_borders=True, levels=1).notes == ()
    assert built(ribbon(500), keep_borders=True).notes == ()


def test_a_mesh_that_cannot_be_collapsed_says_so():
    # Every triangle many times over: to remove any is to lose one of three far apart parts.
    corners = np.concatenate([np.eye(3) + shift for shift in 1e3 * np.eye(3)])
    pyramid = built(Mesh(corners, np.tile(np.arange(9).reshape(3, 3), (800, 1))))
    assert len(pyramid.triangles) == 1
    assert pyramid.notes[0].startswith("only one level of detail for 2,400 triangles, because")


def test_a_rounded_soup_suggests_the_tolerance_that_closes_it():
    source = jittered_soup(blob(4))
    suggestion, reason = built(source).notes
    assert "seams that are not welded" in reason
    tolerance = re.search(r"--weld-tolerance (\S+) would join them", suggestion)[1]
    pyramid = built(source, weld_tolerance=tolerance)
    assert pyramid.notes == ()
    assert pyramid.triangles == pytest.approx(built(blob(4)).triangles, rel=0.15)
    assert not any(len(open_edges(level.lattice)) for level in decode(pyramid))


def test_a_seam_that_is_not_welded_does_not_open():
    whole = blob(4)
    upper = whole.vertices[whole.faces[:, 0], 2] > 0
    halves = [Mesh(whole.vertices, whole.faces[upper]), Mesh(whole.vertices + 0.5, whole.faces[~upper])]
    pyramid = built(Mesh.concatenate(halves))
    assert "--weld-tolerance 2nm" in pyramid.notes[0]
    seam = cKDTree(open_edges(decode(pyramid)[-1].world).reshape(-1, 3))
    assert seam.query(open_edges(halves[0]).reshape(-1, 3))[0].max() < 0.5


def test_what_welding_moves_is_declared():
    source = jittered_soup(blob(3), spread=2)
    finest = decode(built(source, weld_tolerance="8nm"))[0]
    assert not len(open_edges(finest.lattice))
    assert 2 < hausdorff(source, finest.world) <= finest.scale <= 8.1


def test_the_tolerance_leaves_closed_surfaces_alone():
    touching = Mesh.concatenate([sphere(2), moved(sphere(2), shift=[1, 0, 0])])
    assert built(touching, weld_tolerance="5nm").data == built(touching).data


def test_sound_borders_get_no_suggestion():
    assert built(sheet(height=3)).notes == built(ribbon()).notes == ()


def test_a_tolerance_that_swallows_the_mesh_is_refused():
    with pytest.raises(InputError, match="weld_tolerance 1e\\+06 nm is so large"):
        built(ribbon(20), weld_tolerance="1mm")


def test_a_seam_between_tiles_stays_closed_where_sheets_nearly_coincide(monkeypatch):
    rng, ball = np.random.default_rng(0), blob(3)
    sheets = [Mesh(ball.vertices + rng.normal(0, 12, ball.vertices.shape), ball.faces) for _ in range(4)]
    use_small_tiles(monkeypatch, 700)
    pyramid = built(Mesh.concatenate(sheets), levels=3)
    assert [len(open_edges(level.lattice)) for level in decode(pyramid)] == [0, 0, 0]
    assert not pyramid.notes


@pytest.mark.parametrize("options", [{}, {"max_error": "2nm"}, {"max_error": "8nm"}], ids=str)
@pytest.mark.parametrize(("missing", "seed"), [(0.003, 0), (0.01, 1), (0.1, 2)])
@pytest.mark.parametrize("whole", [sheet(), sphere(4, 200.0)], ids=["sheet", "sphere"])
def test_covering_a_small_hole_counts_as_error(whole, missing, seed, options):
    stays = np.random.default_rng(seed).random(len(whole.faces)) > missing
    assert_promises(Mesh(whole.vertices, whole.faces[stays]), **options)
