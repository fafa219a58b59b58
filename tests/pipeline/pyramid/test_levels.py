"""What decimation keeps, and what it must not depend on."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import trimesh

from meshlod import ConfigError, InputError, Mesh, build_pyramid
from meshlod.geometry.measure.distance import distance_between
from meshlod.geometry.measure.tree import build_tree
from meshlod.geometry.order import sort_mesh
from meshlod.geometry.simplify.flats import merge_flats
from meshlod.geometry.sizes import grain_of
from meshlod.geometry.weld import weld
from meshlod.pyramid import driver
from meshlod.pyramid.options import PyramidOptions
from meshlod.sources.surfacing.curves import Curves
from meshlod.sources.surfacing.tubes import tubes
from support.awkward import SHAPES, islands, moved, sheet, soup, thin_torus, voxels, whiskers
from support.oracle import area, decode, hausdorff, open_edges, volume
from support.shapes import blob, sphere


def two_sided_distance(*meshes):
    trees = [build_tree(*sort_mesh(Mesh(m.vertices.astype(float), m.faces.astype(np.int32)))) for m in meshes]
    return distance_between(*trees, 1e-5, np.inf)


def pyramid_of(mesh, **options):
    return build_pyramid(mesh.vertices, mesh.faces, **options)


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1e3, 0), (1, 1e7)])
@pytest.mark.parametrize("shape", [lambda: blob(5), lambda: sphere(5)], ids=["blob", "sphere"])
def test_scaling_or_moving_gives_the_same_pyramid_in_kind(shape, scale, shift):
    plain, other = pyramid_of(shape()), pyramid_of(moved(shape(), scale, shift))
    assert other.triangles == pytest.approx(plain.triangles, rel=0.1)
    assert other.manifest.lod_scales / scale == pytest.approx(plain.manifest.lod_scales, rel=0.25)


def test_levels_shrink_down_to_a_few_hundred_triangles():
    counts = pyramid_of(blob(6)).triangles
    assert all(coarse < 0.5 * fine for fine, coarse in pairwise(counts))
    assert 50 < counts[-1] < 500


def test_a_close_up_needs_level_0_and_a_far_view_the_coarsest_only():
    scales = pyramid_of(sphere(3, 1000.0), levels=4).manifest.lod_scales
    assert len(scales) == 4
    assert scales[0] < 0.1 < 1 < scales[1] <= scales[3] < 1000


def test_a_soup_gives_the_bytes_of_the_indexed_mesh():
    assert pyramid_of(soup(blob(4))).data == pyramid_of(blob(4)).data


@pytest.mark.parametrize("shape", [islands, whiskers])
def test_lost_islands_and_branches_come_back_instead_of_setting_the_scale(shape):
    # Each lies thousands of nanometres from the body, whose own error at level 1 is some tens.
    pyramid = pyramid_of(shape())
    assert pyramid.manifest.lod_scales[1] < 100
    assert pyramid.triangles[1] < 0.5 * pyramid.triangles[0]


def test_a_thin_torus_stays_closed_at_a_hundredth_of_its_triangles():
    levels = decode(pyramid_of(thin_torus(), levels=6))
    assert len(levels[-1].world.faces) < 0.02 * len(thin_torus().faces)
    assert not any(len(open_edges(level.lattice)) for level in levels)


def test_threads_do_not_mix_their_meshes():
    meshes = [blob(4, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = [pyramid.data for pyramid in pool.map(pyramid_of, meshes)]
    assert together == [pyramid_of(mesh).data for mesh in meshes]


def test_the_callers_arrays_are_left_alone():
    mesh = blob(3)
    vertices, faces = mesh.vertices.copy(), mesh.faces.astype(np.int32)
    build_pyramid(vertices, faces)
    assert (vertices == mesh.vertices).all() and (faces == mesh.faces).all()


def test_merging_flats_changes_nothing_but_the_count():
    source = weld(voxels())
    merged = merge_flats(source)
    assert len(merged.faces) < 0.8 * len(source.faces)
    assert area(merged) == pytest.approx(area(source))
    assert volume(merged) == pytest.approx(volume(source))
    assert hausdorff(source, merged, above=1e-6) <= 1e-6


def test_distance_is_found_inside_a_large_triangle():
    # A lid over a frame: its corners are on the frame, and no vertex is at the centre of the hole.
    full = sheet(41)
    centres = full.vertices[full.faces].mean(axis=1)
    frame = Mesh(full.vertices, full.faces[(abs(centres[:, :2] - [130, 290]) > 60).any(axis=1)])
    assert two_sided_distance(frame, moved(sheet(2), 40)) == pytest.approx(60, rel=0.05)


def test_distance_between_concentric_spheres_is_the_gap():
    assert two_sided_distance(sphere(4, 100.0), sphere(4, 103.0)) == pytest.approx(3, rel=1e-3)


TRIANGLE = SHAPES["triangle"]()


@pytest.mark.parametrize(
    ("vertices", "faces", "cause"),
    [
        (TRIANGLE.vertices, np.empty((0, 3), int), "no faces"),
        (TRIANGLE.vertices * [1, 1, np.nan], TRIANGLE.faces, "vertex 0 has a NaN"),
        (TRIANGLE.vertices, [[0, 1, 4]], "triangle 0 has a vertex index out of range"),
        (TRIANGLE.vertices, [[0, 1, -1]], "out of range"),
        (TRIANGLE.vertices, [[0, 1, 2, 3]], r"faces must be \(n, 3\) integers"),
        (TRIANGLE.vertices * 0, TRIANGLE.faces, "no surface"),
        (TRIANGLE.vertices * 1e40, TRIANGLE.faces, "float32"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(vertices, faces, cause):
    with pytest.raises(InputError, match=cause):
        build_pyramid(vertices, faces)


def test_bad_settings_are_refused():
    with pytest.raises(ConfigError, match="bits must be 10 or 16"):
        pyramid_of(TRIANGLE, bits=12)
    with pytest.raises(InputError, match=r"cell_size 0\.001 nm does not suit"):
        pyramid_of(TRIANGLE, cell_size=0.001)


def test_a_finely_divided_box_gets_a_small_level_with_no_error_to_speak_of():
    vertices, faces = SHAPES["box"]().vertices, SHAPES["box"]().faces
    for _ in range(4):
        vertices, faces = trimesh.remesh.subdivide(vertices, faces)
    pyramid = build_pyramid(vertices, faces)
    assert pyramid.triangles[1] < 0.1 * pyramid.triangles[0]
    assert pyramid.manifest.lod_scales[1] < 2 * decode(pyramid)[1].step.max()


def test_a_blocky_mesh_of_many_triangles_is_still_cut_into_fragments():
    assert len(decode(pyramid_of(voxels(side=30), cell_triangles=1000))[0].fragments) > 8


@pytest.mark.parametrize("x, y", [(70, 40), (130, 90), (200, 320), (310, 150), (50, 260)])
def test_a_hole_in_a_merged_flat_is_found_under_a_large_triangle(x, y):
    whole = sheet()
    outside = abs(whole.vertices[whole.faces].mean(axis=1) - [x, y, 0]).max(axis=1) > 10
    source = weld(Mesh(whole.vertices, whole.faces[outside]))
    cover = weld(Mesh(sheet(2).vertices * 39, sheet(2).faces))
    trees = [build_tree(*sort_mesh(mesh)) for mesh in (cover, merge_flats(source))]
    # The hole's centre is 10 from its rim, and verify calls a factor of 1.25 a fault.
    assert 10 / 1.25 < distance_between(*trees, 5.0, grain_of(source)) <= 10


def test_slender_triangles_do_not_stop_the_decimator():
    # fast-simplification alone refuses every collapse that leaves a sliver, and here all of them do.
    rng = np.random.default_rng(0)
    profile = np.array([[0, 0], [1, 0], [1, 300], [0, 300]])
    cylinder = trimesh.creation.revolve(profile, sections=64)
    rods = Mesh.concatenate([moved(cylinder, shift=rng.uniform(0, 300, 3)) for _ in range(10)])
    pyramid = pyramid_of(rods)
    assert pyramid.triangles[1] < 0.35 * pyramid.triangles[0]
    assert pyramid.manifest.lod_scales[1] < 0.3


def test_a_bundle_of_thin_tubes_shrinks_like_any_surface():
    rng, along = np.random.default_rng(0), np.linspace(0, 1, 21)[:, None]
    bends = rng.normal(size=(60, 1, 3)) * 30 + [0, 200, 0]
    points = along * [500, 0, 0] + np.sin(3 * along) * bends + rng.normal(size=(60, 1, 3)) * 40
    pyramid = pyramid_of(tubes(Curves(points.reshape(-1, 3), np.full(60, 21)), 2.0, 6))
    assert pyramid.triangles[1] < 0.35 * pyramid.triangles[0]
    assert pyramid.manifest.lod_scales[1] < 3 * 2.0


def test_a_surface_far_smoother_than_it_declares_gets_no_level_that_would_never_be_shown():
    source = sphere(5)
    sag = 1000 - np.linalg.norm(source.vertices[source.faces].mean(axis=1), axis=1).min()
    loose, tight = (
        driver.pyramid_of(source, PyramidOptions(), source_error=error, source_slack=0.1)
        for error in (20 * sag, sag)
    )
    assert loose.triangles[1] < 0.1 * loose.triangles[0]
    assert tight.triangles[1] > 0.2 * tight.triangles[0]
