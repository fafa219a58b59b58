"""Flat faces beside creases must look flat at every level."""

import numpy as np
import pytest
import trimesh

from meshlod import Mesh, build_pyramid
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.options import PyramidOptions
from support.awkward import box, moved, rod
from support.oracle import decode, hausdorff, open_edges
from support.promises import assert_promises, use_small_tiles
from support.shapes import sphere
from support.voxels import meshes_of


def share_shaded_wrong(level, where=lambda corners: True):
    """The share of the area where the viewer's normal is over 15 degrees from the triangle's own."""
    wrong = total = 0.0
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], 20)
    for corners in level.fragments.values():
        faces = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).astype(float)
        areas, normals = np.linalg.norm(normals, axis=1), trimesh.unitize(normals)
        at_vertices = np.zeros((faces.max() + 1, 3))
        np.add.at(at_vertices, faces, normals[:, None])
        blended = np.einsum("sc,fcx->fsx", weights, trimesh.unitize(at_vertices)[faces])
        along = abs(np.einsum("fsx,fx->fs", blended, normals))
        is_wrong = along < np.cos(np.radians(15)) * np.linalg.norm(blended, axis=2)
        areas = areas * where(corners)
        wrong, total = wrong + is_wrong.mean(axis=1) @ areas, total + areas.sum()
    return wrong / total


def fine_box():
    vertices, faces = box((1000, 800, 600)).vertices, box().faces
    for _ in range(5):
        vertices, faces = trimesh.remesh.subdivide(vertices, faces)
    return Mesh(vertices, faces)


@pytest.mark.parametrize(("turn", "bits"), [(None, 16), ([0.3, 0.5, 0.7], 16), (None, 10)])
def test_a_box_looks_flat_at_its_coarse_levels(turn, bits):
    levels = assert_promises(moved(fine_box(), turn=turn), bits=bits)
    assert len(levels[1].world.faces) < 0.1 * len(levels[0].world.faces)
    assert max(share_shaded_wrong(level) for level in levels[1:]) < 0.15


def test_a_box_in_tiles_gets_rims_and_stays_closed(monkeypatch):
    use_small_tiles(monkeypatch, 4000)
    assert share_shaded_wrong(assert_promises(fine_box(), levels=2)[1]) < 0.15


def test_a_simplified_level_0_gets_rims():
    assert share_shaded_wrong(assert_promises(fine_box(), max_error="5nm")[0]) < 0.15


def test_a_box_of_voxels_looks_flat_at_level_0():
    labels = np.zeros((64, 64, 64), np.uint8)
    labels[2:62, 4:60, 6:58] = 1
    gathered = meshes_of(labels, 64)[1]
    source = moved(gathered.mesh, 32)
    finest = decode(pyramid_of(source, PyramidOptions(), source_error=32 * gathered.error.max()))[0]
    assert share_shaded_wrong(finest) < 0.15
    assert not len(open_edges(finest.lattice))
    assert 32 * gathered.error.max() + hausdorff(source, finest.world) <= finest.scale <= 32


def test_a_cell_is_flat_where_the_volumes_edge_cuts_it():
    x, y, z = np.mgrid[-15:16, -15:16, 0:20]
    gathered = meshes_of((x**2 + y**2 + z**2 < 12**2).astype(np.uint8), 64)[1]
    source = moved(gathered.mesh, 32)
    finest = decode(pyramid_of(source, PyramidOptions(), source_error=32 * gathered.error.max()))[0]
    assert (
        share_shaded_wrong(finest, where=lambda corners: corners[..., 2].max(axis=1) == corners[..., 2].min())
        < 0.15
    )


def test_rims_and_rounding_stay_within_the_sources_slack():
    source = moved(box((30_000, 20_000, 10_000)), turn=[0.3, 0.5, 0.7])
    free, held = (
        pyramid_of(source, PyramidOptions(), source_error=40, source_slack=slack) for slack in (None, 0.2)
    )
    assert held.manifest.lod_scales[0] <= 40.2 < free.manifest.lod_scales[0]
    assert hausdorff(source, decode(held)[0].world) <= 0.2


def test_a_source_keeps_its_own_triangles_at_level_0():
    assert build_pyramid(box().vertices, box().faces).triangles == (12,)


@pytest.mark.parametrize("shape", [lambda: sphere(4), lambda: rod(3000, 300, 20.0)], ids=["sphere", "tube"])
def test_round_things_are_not_given_facets(shape, monkeypatch):
    source = shape()
    with_rims = build_pyramid(source.vertices, source.faces, levels=4)
    monkeypatch.setattr("meshlod.pyramid.driver.rims_for", lambda *_, **__: None)
    assert with_rims.data == build_pyramid(source.vertices, source.faces, levels=4).data
