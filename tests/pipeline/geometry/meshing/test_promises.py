"""What meshing promises, on random volumes in small blocks."""

import numpy as np
import pytest

from meshlod.geometry.meshing.gather import gather
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.mesh import Mesh
from support import oracle
from support.surface_checks import is_closed, volume
from support.voxels import DEFAULTS, meshes_of, pieces_of, random_labels, voxel_faces

ERRORS = [(1, 1, 1), (1, 1, 1), (0.5, 0.5, 0.5), (2, 2, 0.4), (3, 3, 3), (0.2, 0.2, 0.2), (1.25, 1.25, 1)]


def assert_faithful(labels, block, options):
    meshes = meshes_of(labels, block, options)
    assert set(meshes) == set(np.unique(labels).tolist()) - {0}
    for label, gathered in meshes.items():
        mesh, truth, radii = gathered.mesh, voxel_faces(labels == label), gathered.error
        assert is_closed(mesh)
        assert not len(oracle.open_edges(mesh))
        assert volume(mesh) > 0
        assert (radii < options.max_error).all()
        radii = np.maximum(radii, 1e-6)
        scaled = (Mesh(each.vertices / radii, each.faces) for each in (mesh, truth))
        assert oracle.hausdorff(*scaled, above=1) <= 1 + 1e-6
    return meshes


@pytest.mark.parametrize("seed", range(14))
def test_surfaces_are_closed_outward_and_within_the_error_that_they_declare(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(8, 20, 3)
    labels = random_labels(seed, shape, 2, rng.choice([0.8, 1.5, 3]), rng.choice([0, 0, 0.01, 0.3]))
    assert_faithful(labels, int(rng.choice([3, 7, 10, 32])), MeshingOptions(ERRORS[seed % len(ERRORS)]))


@pytest.mark.parametrize("error", [(1e-9,) * 3, (0.05,) * 3, (20,) * 3, (1e9,) * 3, (100, 100, 0.1)])
def test_extreme_errors_hold_too(error):
    assert_faithful(random_labels(1, (14, 12, 10), 1, 2), 8, MeshingOptions(error))


@pytest.mark.parametrize("block", [4, 32])
def test_without_smoothing_the_surface_is_the_voxels_faces(block):
    labels = random_labels(2, (10, 9, 8), 2, noise=0.05)
    for label, gathered in meshes_of(labels, block, MeshingOptions(smooth=False)).items():
        assert is_closed(gathered.mesh)
        assert volume(gathered.mesh) == pytest.approx((labels == label).sum())
        assert oracle.hausdorff(gathered.mesh, voxel_faces(labels == label), above=1e-9) <= 1e-9
        assert not gathered.error.any()


@pytest.mark.parametrize("error", [1, 5])
@pytest.mark.parametrize("block", [4, 64])
def test_lone_voxels_threads_and_sheets_keep_their_bulk(block, error):
    labels, run = np.zeros((30, 30, 30), np.uint64), np.arange(2, 28)
    labels[4, 4, 12], labels[7, 3, 19] = 1, 2**64 - 1
    labels[2:28, 12, 3] = 2
    labels[run, run, 8] = 3
    labels[run, run, run // 2 + 12] = 4
    labels[2:28, 2:28, 28] = 5
    for label, gathered in assert_faithful(labels, block, MeshingOptions((error,) * 3)).items():
        assert 0.4 < volume(gathered.mesh) / (labels == label).sum() < 1.5


def test_a_ball_is_round_and_keeps_its_volume_across_seams():
    labels = np.linalg.norm(np.indices((40, 40, 40)).T - 19.5, axis=-1) < 17
    mesh = meshes_of(labels, 16)[1].mesh
    corners = mesh.vertices[mesh.faces] - 20
    normals, out = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), corners.mean(1)
    cosines = (normals * out).sum(1) / np.linalg.norm(normals, axis=1) / np.linalg.norm(out, axis=1)
    assert np.percentile(cosines, 5) > 0.9
    assert cosines.min() > 0.5
    assert volume(mesh) == pytest.approx(labels.sum(), rel=0.01)
    assert len(mesh.faces) < len(voxel_faces(labels).faces) / 10


def test_seams_leave_few_extra_triangles_and_a_larger_error_saves_some():
    labels = random_labels(5, (48, 48, 48), 1, 4)
    counts = [len(meshes_of(labels, 24, MeshingOptions((e,) * 3))[1].mesh.faces) for e in (1, 3, 50, 1e9)]
    assert counts[0] < 1.25 * len(meshes_of(labels, 48)[1].mesh.faces)
    assert max(counts[1:]) < 0.75 * counts[0]


def test_where_the_edge_of_the_volume_cuts_a_label_the_cut_is_flat():
    labels = np.linalg.norm(np.indices((30, 30, 16)).transpose(1, 2, 3, 0) - [14.5, 14.5, 0], axis=-1) < 13
    mesh = meshes_of(labels, 16)[1].mesh
    on_cut = (mesh.vertices[mesh.faces][:, :, 2] == 0).all(axis=1)
    assert oracle.area(Mesh(mesh.vertices, mesh.faces[on_cut])) == pytest.approx(
        labels[..., 0].sum(), rel=0.05
    )
    assert mesh.vertices[:, 2].min() == 0


def test_the_order_of_the_pieces_does_not_matter():
    labels, rng = random_labels(3, (20, 20, 20), 2, 2), np.random.default_rng(0)
    for pieces in pieces_of(labels, 7).values():
        data = [piece.data for piece in pieces]
        one, other = gather(data, DEFAULTS), gather([data[at] for at in rng.permutation(len(data))], DEFAULTS)
        assert np.array_equal(one.mesh.vertices, other.mesh.vertices)
        assert np.array_equal(one.mesh.faces, other.mesh.faces)


def test_a_piece_depends_on_no_other_label_and_counts_its_voxels():
    labels = random_labels(4, (16, 16, 16), 3, noise=0.02)
    together = pieces_of(labels, 8)
    assert pieces_of(labels * (labels == 2), 8) == {2: together[2]}
    assert pieces_of(labels, 8, wanted=np.array([2, 9])) == {2: together[2]}
    assert sum(piece.voxels for piece in together[2]) == (labels == 2).sum()


@pytest.mark.parametrize("error", [(1, 1, 1), (2, 2, 2), (8, 8, 1)])
@pytest.mark.slow
def test_a_piece_is_the_same_under_any_id_beside_any_labels_and_in_any_layout(error):
    labels, options = random_labels(8, (30, 28, 26), 9, 1.5, 0.002), MeshingOptions(error)
    together = pieces_of(labels, 20, options)
    for label, own in together.items():
        alone = np.asfortranarray((labels == label) * np.uint64(2**63 + 5))
        assert pieces_of(alone, 20, options) == {2**63 + 5: own}


@pytest.mark.parametrize(
    ("radius", "direction"), [(30, (1, 0.3, 0.4)), (50, (0.5, 0.2, 1)), (60, (1, 0.2, 0.1))]
)
@pytest.mark.slow
def test_among_thick_sections_a_larger_error_gives_no_more_triangles(radius, direction):
    centres = np.moveaxis(np.mgrid[-400:400:4, -200:200:4, -600:600:40], 0, -1)
    tube = np.linalg.norm(np.cross(centres, direction / np.linalg.norm(direction)), axis=-1) < radius
    errors = [(1, 1, 1), *((length / 4, length / 4, length / 40) for length in (16, 24, 40, 80))]
    default, *counts = (len(meshes_of(tube, 128, MeshingOptions(each))[1].mesh.faces) for each in errors)
    assert counts[2] < default / 3
    assert (np.array(counts[1:]) < 1.1 * np.minimum.accumulate(counts)[:-1]).all()


def test_a_slope_across_thick_sections_shows_no_terraces():
    x, _, z = np.mgrid[:720:4, :480:4, :400:40]
    mesh = meshes_of(z < 100 + 0.3 * x, 128, MeshingOptions((10, 10, 1)))[1].mesh
    corners = (mesh.vertices * (4, 4, 40))[mesh.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas, centres = np.linalg.norm(normals, axis=1), corners.mean(axis=1)
    top = (np.abs(centres[:, :2] - (360, 240)) < (280, 160)).all(axis=1) & (centres[:, 2] > 50)
    tilts = np.degrees(np.arccos(normals[top] @ (-0.3, 0, 1) / np.hypot(0.3, 1) / areas[top]))
    assert np.average(tilts, weights=areas[top]) < 6  # The terraces themselves are 17 degrees off.
