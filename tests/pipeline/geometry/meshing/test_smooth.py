"""What the smooth mesher promises, on shapes whose truth is known."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from meshlod.geometry.meshing.meshers import (
    blocks_around,
    gather,
    gather_many,
    gather_run,
    mesh_labels,
    options_for_runs,
)
from meshlod.geometry.meshing.options import HALO
from meshlod.mesh import Mesh
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.options import PyramidOptions
from support.oracle import decode, hausdorff
from support.smooth_meshes import (
    assert_closed_manifold,
    shading_errors,
    smooth,
    smooth_mesh,
    smooth_pieces,
)
from support.surface_checks import volume
from support.voxels import random_labels, voxel_faces

THICK = (1.0, 1.0, 10.0)


def ellipsoid(radii, voxel=(1, 1, 1)):
    """Its voxels, and its centre in space."""
    centre = np.add(radii, voxel) + np.multiply(voxel, (0.3, 0.7, 0.45))
    places = np.moveaxis(np.indices(np.ceil(2 * centre / voxel).astype(int)), 0, -1)
    return np.linalg.norm(((places + 0.5) * voxel - centre) / radii, axis=-1) < 1, centre


def voxels_at(*places):
    mask = np.zeros([np.max(axis) + 1 for axis in places], bool)
    mask[places] = True
    return np.pad(mask, 1)


LINE = np.arange(40)
PLANE = np.indices((33, 33)).reshape(2, -1)
THIN = {
    "lone voxel": voxels_at(0, 0, 0),
    "thread": voxels_at(LINE, 0, 0),
    "upright thread": voxels_at(0, 0, LINE),
    "thread of edges": voxels_at(LINE, LINE, 0),
    "thread of corners": voxels_at(LINE, LINE, LINE),
    "sheet": voxels_at(*PLANE, 0),
    "slanting sheet": voxels_at(*PLANE, PLANE.sum(axis=0) // 5),
    "sheet of edges": voxels_at(*PLANE, PLANE[0]),
    "chessboard": np.pad(np.indices((6, 6, 6)).sum(axis=0) % 2 == 0, 1),
    "hollow": np.pad(~voxels_at(0, 0, 0), 1),
}


def assert_keeps_promises(mask, block=128, **settings):
    mesh, error = (made := smooth_mesh(mask, block, **settings)).mesh, made.error
    assert_closed_manifold(mesh.vertices, mesh.faces)
    assert (error <= smooth(**settings).max_error).all()
    truth = voxel_faces(mask)
    assert hausdorff(*(Mesh(one.vertices / error, one.faces) for one in (mesh, truth)), above=1) <= 1 + 1e-6
    return mesh


@pytest.mark.parametrize("voxel", [(1.0, 1.0, 1.0), THICK])
@pytest.mark.parametrize("name", THIN)
def test_thin_things_keep_their_volume(name, voxel):
    mesh = assert_keeps_promises(THIN[name], voxel_shape=voxel)
    assert volume(mesh) == pytest.approx(THIN[name].sum(), rel=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"max_error": (0.3, 0.3, 0.3)},
        {"max_error": (4.0, 4.0, 4.0)},
        {"voxel_shape": (3.0, 1.0, 1.0)},
        {"voxel_shape": (4.0, 1.0, 4.0)},
        {"voxel_shape": THICK, "max_error": (10.0, 10.0, 1.0)},
        {"voxel_shape": THICK, "max_error": (1.0, 1.0, 0.1)},
    ],
    ids=str,
)
@pytest.mark.parametrize(("blur", "noise"), [(2.5, 0.0), (1.2, 0.1), (1.0, 1.0)])
def test_random_blobs_that_the_bounds_cut(blur, noise, settings):
    mask = random_labels(7, (19, 16, 13), count=1, blur=blur, noise=noise) == 1
    mesh = assert_keeps_promises(mask, block=8, **settings)
    assert volume(mesh) == pytest.approx(mask.sum(), rel=0.03)


@pytest.mark.slow
def test_every_way_that_twelve_voxels_can_meet_gives_a_manifold():
    mask = np.zeros((64 * 3, 64 * 3, 5), bool)
    for number in range(4096):
        x, y = 3 * (number % 64), 3 * (number // 64)
        mask[x : x + 2, y : y + 2, 1:4] = (number >> np.arange(12) & 1).reshape(2, 2, 3)
    mesh = smooth_mesh(mask).mesh
    assert_closed_manifold(mesh.vertices, mesh.faces)


@pytest.mark.parametrize(
    ("radii", "voxel", "typical", "worst"),
    [((22, 17, 13), (1.0, 1.0, 1.0), 2, 7), ((80, 60, 50), THICK, 3, 10)],
)
def test_an_ellipsoid_is_shaded_without_steps_or_terraces(radii, voxel, typical, worst):
    mask, centre = ellipsoid(radii, voxel)
    mesh = smooth_mesh(mask, voxel_shape=voxel).mesh
    areas, degrees = shading_errors(
        mesh.vertices * voxel, mesh.faces, lambda at: (at - centre) / np.square(radii)
    )
    assert np.sqrt(areas @ degrees**2 / areas.sum()) < typical
    assert areas[degrees > worst].sum() < 0.01 * areas.sum()
    assert len(mesh.faces) < len(voxel_faces(mask).faces) / 4


def test_a_gentle_dome_has_no_rings():
    centre, (x, y, z) = np.array([50.3, 49.1, -190.8]), np.indices((100, 100, 14)) + 0.5
    mesh = smooth_mesh(np.linalg.norm(np.stack([x, y, z], axis=-1) - centre, axis=-1) < 203).mesh
    middles = mesh.vertices[mesh.faces].mean(axis=1)
    on_top = (np.abs(middles[:, :2] - 50).max(axis=1) < 30) & (middles[:, 2] > 5)
    assert shading_errors(mesh.vertices, mesh.faces, lambda at: at - centre)[1][on_top].max() < 2.5


def test_a_larger_error_gives_no_more_triangles():
    x, y, z = np.indices((120, 30, 8))
    tube = np.hypot(y - 14.6 - 5 * np.sin(x / 20), (z - 2 - x / 35) * 10) < 8
    errors = [(1.0, 1.0, 1.0), (2.0, 2.0, 1.0), (10.0, 10.0, 1.0), (20.0, 20.0, 2.0)]
    counts = [len(smooth_mesh(tube, voxel_shape=THICK, max_error=error).mesh.faces) for error in errors]
    assert (np.divide(counts[1:], counts[:-1]) < 1.05).all()


def test_a_cut_by_the_bounds_is_flat():
    whole = ellipsoid((14, 14, 14))[0]
    mesh = assert_keeps_promises(whole[:, :, 15:])
    flat = mesh.vertices[mesh.faces[(mesh.vertices[mesh.faces, 2] == 0).all(axis=1)]]
    area = -np.cross(flat[:, 1] - flat[:, 0], flat[:, 2] - flat[:, 0])[:, 2].sum() / 2
    assert mesh.vertices[:, 2].min() > -0.15
    assert area > 0.6 * whole[:, :, 15].sum()


def test_a_label_that_fills_the_volume_is_its_box():
    mesh = assert_keeps_promises(np.ones((12, 12, 12), bool), block=4)
    assert volume(mesh) == pytest.approx(12**3, rel=0.01)


def test_a_lone_voxel_is_round():
    radii = np.linalg.norm(smooth_mesh(THIN["lone voxel"]).mesh.vertices - 1.5, axis=1)
    assert radii.max() < 1.15 * radii.min()


@pytest.mark.parametrize("bits", [10, 16])
def test_the_stored_level_is_a_manifold_too(bits):
    mesh = smooth_mesh(random_labels(11, (26, 24, 22), count=1, blur=1.2, noise=0.1) == 1).mesh
    turned = mesh.transformed(np.c_[Rotation.from_rotvec((0.3, 0.5, 0.1)).as_matrix(), (0, 0, 0)])
    options = PyramidOptions(bits=bits, levels=1, cell_triangles=300)
    for one in (mesh, turned):
        stored = decode(pyramid_of(one, options, source_error=0.97, source_slack=0.03), bits)[0].lattice
        assert_closed_manifold(stored.vertices, stored.faces)


def test_blocks_leave_no_seam():
    mask, centre = ellipsoid((22, 17, 13))
    errors = []
    for block in (128, 8):
        mesh = smooth_mesh(mask, block).mesh
        areas, degrees = shading_errors(
            mesh.vertices, mesh.faces, lambda at: (at - centre) / np.square((22, 17, 13))
        )
        errors.append(np.sqrt(areas @ degrees**2 / areas.sum()))
    assert errors[1] < errors[0] + 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("voxel", "length"), [((1.0, 1.0, 1.0), 420), ((1.0, 1.0, 3.0), 660), (THICK, 800)])
def test_runs_that_are_gathered_apart_meet_bit_for_bit(voxel, length):
    mask = random_labels(3, (length, 12, 9), count=1, blur=2.0, noise=0.03) == 1
    options, pieces = smooth(voxel_shape=voxel), smooth_pieces(mask.astype(np.uint8), 20)[1]
    depth, third = blocks_around(options, 20), length // 60
    assert depth < 2 * third, "the volume must be longer than what a run reads"
    runs = []
    for first, last in ((0, third), (third, 2 * third), (2 * third, length)):
        own = [piece for (x, _, _), piece in pieces.items() if first <= x < last]
        around = [
            piece
            for (x, _, _), piece in pieces.items()
            if first - depth <= x < first or last <= x < last + depth
        ]
        runs.append(gather_run(own, around, options))
    whole, error = Mesh.concatenate([run.mesh for run in runs]), max(run.error[0] for run in runs)
    assert_closed_manifold(whole.vertices, whole.faces)
    assert volume(whole) == pytest.approx(mask.sum(), rel=0.03)
    assert error <= 1


def test_the_runs_of_a_dense_tangle_read_less_around_them():
    options = smooth(voxel_shape=THICK)
    assert [blocks_around(options_for_runs(options, count), 128) for count in (10**6, 10**8)] == [2, 1]
    crowded = pickle.loads(pickle.dumps(options_for_runs(options, 10**8)))
    pieces = list(smooth_pieces(random_labels(3, (200, 12, 9), count=1), 20)[1].values())
    runs = gather_run(pieces[:5], pieces[5:], crowded), gather_run(pieces[5:], pieces[:5], crowded)
    whole = Mesh.concatenate([run.mesh for run in runs])
    assert_closed_manifold(whole.vertices, whole.faces)


def test_a_mesh_depends_on_its_own_voxels_alone():
    labels = random_labels(5, (20, 18, 16)).astype(np.uint64)
    alone = np.where(labels == 2, np.uint64(2**64 - 1), np.uint64(0))
    pieces = smooth_pieces(labels, 8)[2]
    assert smooth_pieces(np.asfortranarray(alone), 8) == {2**64 - 1: pieces}
    one, other = (gather(list(pieces.values())[::way], smooth()).mesh for way in (1, -1))
    assert (one.vertices.tobytes(), one.faces.tobytes()) == (other.vertices.tobytes(), other.faces.tobytes())


def test_a_block_lists_the_wanted_labels_with_their_sizes():
    labels = random_labels(1, (14, 12, 10))
    made = mesh_labels(
        np.pad(labels, HALO), (0, 0, 0), labels.shape, smooth(), np.array([1, 3, 9], np.uint64)
    )
    assert made.ids.tolist() == [1, 3]
    assert made.voxels.tolist() == [(labels == label).sum() for label in (1, 3)]
    assert made.triangles.tolist() == [len(voxel_faces(labels == label).faces) for label in (1, 3)]
    assert made.sizes.sum() == len(made.data)


def test_a_batch_gives_the_meshes_of_its_segments():
    segments = [list(pieces.values()) for pieces in smooth_pieces(random_labels(2, (14, 12, 10)), 8).values()]
    pieces = [piece for segment in segments for piece in segment]
    sizes, counts = (np.array(list(map(len, items))) for items in (pieces, segments))
    meshes, errors = gather_many(b"".join(pieces), sizes, counts, smooth())
    for row, segment in enumerate(segments):
        alone = gather(segment, smooth())
        assert np.array_equal(meshes.mesh(row).vertices, alone.mesh.vertices)
        assert np.array_equal(meshes.mesh(row).faces, alone.mesh.faces)
        assert np.array_equal(errors[row], alone.error)


def test_without_smoothing_the_detail_changes_nothing():
    mask, options = ellipsoid((4, 3, 3))[0], smooth(smooth=False)
    made = mesh_labels(np.pad(mask.astype(np.uint8), HALO), (0, 0, 0), mask.shape, options)
    assert hausdorff(gather([made.data], options).mesh, voxel_faces(mask), above=1e-9) <= 1e-9
