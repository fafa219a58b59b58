"""Cutting, rounding and the octree."""

import DracoPy
import numpy as np
import pytest

from meshlod import Mesh, MeshlodError, build_pyramid
from meshlod.geometry.cut import cut
from meshlod.geometry.grid import Grid
from meshlod.precomputed import draco
from meshlod.precomputed.octree import list_nodes, node_positions
from support.awkward import box, moved, rod, sheet, voxels
from support.oracle import area, assert_viewer_rules, decode, open_edges, volume
from support.shapes import blob, sphere


def grid_of(cell, bits=16):
    zero = np.zeros(3)
    return Grid(zero, zero, np.full(3, float(np.float32(cell))), bits, zero, np.full(3, 1e9))


def joined(fragments, top):
    corners = node_positions([fragment.node for fragment in fragments]).astype(np.int64) * top
    parts = zip(fragments, corners, strict=True)
    return Mesh.concatenate([Mesh(part.mesh.vertices + corner, part.mesh.faces) for part, corner in parts])


@pytest.mark.parametrize("lod", [0, 1, 2])
@pytest.mark.parametrize("cell", [1.0, 0.3, 49.0])
@pytest.mark.parametrize("beside", [0, 1e-6, -1e-6, 1e-12])
def test_vertices_on_and_beside_planes_keep_area_and_closure(beside, cell, lod):
    grid = grid_of(cell)
    # Every corner is on a plane, and every triangle spans many cells.
    shape = moved(box((8, 16, 8)), shift=[8, 12, 8])
    source = Mesh((shape.vertices + beside) * grid.cell, shape.faces.astype(np.int32))
    level = joined(cut(source, grid, lod).fragments, grid.top)
    assert not len(open_edges(level))
    world = Mesh(level.vertices * grid.step(lod), level.faces)
    assert area(world) == pytest.approx(area(source), rel=1e-5)
    assert volume(world) == pytest.approx(volume(source), rel=1e-5)


def test_the_octant_plane_is_half_a_step_above_the_middle():
    grid = grid_of(1023 / 2, bits=10)
    triangle = Mesh(np.array([[500.0, 0, 0], [524, 0, 0], [500, 24, 0]]), np.array([[0, 1, 2]], np.int32))
    (fragment,), displacement = cut(triangle, grid, 1)
    points = {tuple(point) for point in fragment.mesh.vertices.tolist()}
    assert points == {(500, 0, 0), (524, 0, 0), (500, 24, 0), (512, 0, 0), (512, 12, 0)}
    assert (len(fragment.mesh.faces), fragment.octants, displacement) == (3, 0b11, 0)


def test_a_vertex_outside_the_grid_is_an_error_and_not_clamped():
    triangle = Mesh(np.array([[-0.4, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0]]), np.array([[0, 1, 2]], np.int32))
    with pytest.raises(AssertionError, match="outside its node"):
        cut(triangle, grid_of(1.0), 0)


def test_a_tip_that_enters_a_cell_by_less_than_a_step_leaves_no_fragment_there():
    points = np.array([[900, 0, 0], [1023.3, 50, 0], [900, 100, 0]])
    fragments, _ = cut(Mesh(points, np.array([[0, 1, 2]], np.int32)), grid_of(1023, bits=10), 0)
    assert [fragment.node for fragment in fragments] == [0]


def test_an_octant_with_triangles_gets_a_child_and_every_node_a_parent():
    # Level 1 bulges into octant 1, where level 0 has nothing, and has lost node 8 of level 0.
    assert list_nodes([{0: 1, 8: 1}, {0: 0b11}, {0: 1}]) == [[0, 1, 8], [0, 1], [0]]
    assert node_positions([0b001, 0b010, 0b100, 0b101_011]).tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [0, 0, 1],
        [3, 1, 2],
    ]


def test_an_asymmetric_shape_over_many_cells_is_in_its_place():
    source = blob(5, seed=3, centre=(5000, -200, 900))
    levels = decode(build_pyramid(source.vertices, source.faces, cell_size=400))
    assert (np.ptp(levels[0].listed, axis=0) >= 3).all()
    assert_viewer_rules(levels)
    assert area(levels[0].world) == pytest.approx(area(source), rel=1e-5)
    for level in levels:
        assert volume(level.world) == pytest.approx(volume(source), rel=0.25)
        assert abs(level.world.vertices.max(axis=0) - source.vertices.max(axis=0)).max() <= level.scale


@pytest.mark.parametrize(
    "source", [sphere(3, 50.0, (7000, 300, -90)), moved(voxels(0, 8), shift=[9600, 0, 400])]
)
def test_the_listed_cells_are_few_and_centred_on_a_small_mesh(source):
    manifest = build_pyramid(source.vertices, source.faces, levels=4).manifest
    assert [nodes.tolist() for nodes in manifest.fragment_positions] == [[[0, 0, 0]]] * 4
    low, high = source.vertices.min(axis=0), source.vertices.max(axis=0)
    centre = manifest.grid_origin + manifest.vertex_offsets[0] + manifest.chunk_shape / 2
    assert abs(centre - (low + high) / 2).max() < 0.01 * (high - low).max()
    assert manifest.chunk_shape.max() < 5 * (high - low).max()


@pytest.mark.parametrize("bits", [10, 16])
def test_a_needle_keeps_its_girth_in_cubic_cells(bits):
    source = rod(10_000)
    level = decode(build_pyramid(source.vertices, source.faces, bits=bits), bits)[0]
    assert level.step.max() < 1.3 * level.step.min()
    assert volume(level.world) == pytest.approx(volume(source), rel=0.3)


def test_a_flat_sheet_stays_flat_and_whole():
    for level in decode(build_pyramid(sheet().vertices, sheet().faces, levels=3)):
        assert np.ptp(level.world.vertices[:, 2]) == 0
        assert area(level.world) == pytest.approx(390**2, rel=1e-3)


def test_a_mesh_of_voxels_is_stored_without_rounding():
    source = voxels()
    level = decode(build_pyramid(source.vertices, source.faces))[0]
    in_voxels = level.world.vertices / [32, 32, 40]
    assert abs(in_voxels - in_voxels.round()).max() < 1e-5


def test_typical_cells_hold_the_wanted_number_of_triangles():
    source = blob(6)
    counts = [
        len(part)
        for part in decode(build_pyramid(source.vertices, source.faces, levels=1, cell_triangles=2000))[
            0
        ].fragments.values()
    ]
    assert 1000 < np.average(counts, weights=counts) < 3000


def test_a_fragment_in_a_corner_of_its_cell_round_trips_as_integers():
    points = np.array([[3, 5, 7], [4, 9, 7], [11, 5, 8]])
    stored = DracoPy.decode(draco.encode_fragment(points, np.array([[0, 1, 2]]))).points
    assert stored.dtype.kind == "u"
    assert sorted(stored.tolist()) == points.tolist()


def test_the_self_test_catches_an_encoder_that_quantizes(monkeypatch):
    draco.self_test()
    encode = DracoPy.encode
    monkeypatch.setattr(DracoPy, "encode", lambda points, faces, **_: encode(points.astype("f4"), faces))
    with pytest.raises(MeshlodError, match="DracoPy does not keep integer positions"):
        draco.self_test()
