"""Gathering in batches, in runs of blocks, and from the pieces of an earlier release."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.geometry.meshing.gather import gather, gather_many
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.mesh import Mesh
from support import oracle
from support.surface_checks import is_closed, volume
from support.voxels import DEFAULTS, pieces_of, random_labels, voxel_faces


def assert_runs_meet(runs, options, truth):
    """Gathered apart and then welded by position, the runs are closed and within their error."""
    parts = [gather(run, options) for run in runs]
    whole = Mesh.concatenate([part.mesh for part in parts])
    assert not len(oracle.open_edges(whole))
    assert volume(whole) > 0
    radii = np.max([part.error for part in parts], axis=0)
    assert (radii < options.max_error).all()
    scaled = (Mesh(each.vertices / radii, each.faces) for each in (whole, truth))
    assert oracle.hausdorff(*scaled, above=1) <= 1 + 1e-6
    return whole


@pytest.mark.parametrize("error", [(1, 1, 1), (2, 2, 2), (6, 6, 0.8), (0.05, 0.05, 0.05)])
def test_a_batch_gives_what_each_segment_gives_alone(error):
    options, rng = MeshingOptions(error), np.random.default_rng(0)
    labels = random_labels(6, (22, 20, 18), 12, 1.5)
    labels[tuple(rng.integers(0, 18, (3, 30)))] = np.arange(20, 50)
    segments = [[piece.data for piece in own] for own in pieces_of(labels, 9, options).values()]
    pieces = [data for own in segments for data in own[::-1]]
    sizes, counts = np.array(list(map(len, pieces))), np.array(list(map(len, segments)))
    meshes, errors = gather_many(b"".join(pieces), sizes, counts, options)
    for index, own in enumerate(segments):
        alone = gather(own, options)
        assert np.array_equal(meshes.mesh(index).vertices, alone.mesh.vertices)
        assert np.array_equal(meshes.mesh(index).faces, alone.mesh.faces)
        assert np.array_equal(errors[index], alone.error)


def test_no_segments_and_pieces_without_triangles_give_empty_meshes():
    meshes, errors = gather_many(b"", np.zeros(0, int), np.zeros(0, int), DEFAULTS)
    assert (meshes.face_starts.tolist(), errors.shape) == ([0], (0, 3))
    inner = pieces_of(np.ones((36, 36, 36), np.uint8), 12)[1][13]
    assert (inner.voxels, inner.triangles) == (12**3, 0)
    assert not len(gather([inner.data], DEFAULTS).mesh.faces)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_runs_of_blocks_meet_exactly(seed):
    rng, options = np.random.default_rng(seed), MeshingOptions([(1, 1, 1), (3, 3, 1), (2, 2, 2)][seed % 3])
    labels = random_labels(seed, (16, 16, 16), 1, 1.5, [0.02, 0.4][seed % 2])
    pieces = np.array([piece.data for piece in pieces_of(labels, 4 + seed, options)[1]], object)
    chosen = rng.integers(0, 3, len(pieces))
    runs = [pieces[chosen == run] for run in range(3)]
    whole = assert_runs_meet(runs, options, voxel_faces(labels == 1))
    assert len(whole.faces) < sum(len(gather([data], options).mesh.faces) for data in pieces)


def test_voxels_that_touch_along_an_edge_between_two_runs_stay_joined():
    labels = np.zeros((12, 12, 12), np.uint8)
    labels[5, 5, 5] = labels[6, 6, 5] = labels[6:11, 6:11, 5] = 1
    pieces = [[piece.data] for piece in pieces_of(labels, 6)[1]]
    assert_runs_meet(pieces, DEFAULTS, voxel_faces(labels == 1))
    one, other = ({*map(tuple, gather(run, DEFAULTS).mesh.vertices)} for run in pieces)
    assert len(one & other) == 2


@pytest.mark.parametrize(("name", "first"), list(product(["one", "half", "thick"], [4, 3, 2, 1])))
def test_pieces_of_mesher_2_gather_whole_and_in_runs(name, first):
    """The file holds what commit 623c0b3 made of `mask`, in four blocks that meet at x = y = 128."""
    with np.load(Path(__file__).with_name("mesher_2_pieces.npz")) as frozen:
        options, truth = MeshingOptions(tuple(frozen[f"{name}_error"])), voxel_faces(frozen["mask"])
        pieces = [
            each.tobytes() for each in np.split(frozen[f"{name}_data"], frozen[f"{name}_sizes"].cumsum())
        ]
    runs = [run for run in (pieces[:first], pieces[first:4]) if run]
    whole = assert_runs_meet(runs, options, Mesh(truth.vertices + np.array([121, 121, 0]), truth.faces))
    assert first < 4 or is_closed(whole)


@pytest.mark.parametrize("size", [3, 30])
def test_a_piece_that_is_cut_short_is_refused(size):
    data = pieces_of(random_labels(0, (size,) * 3, 1, 1) + 1, size)[1][0].data
    for length in (0, 3, len(data) - 2):
        with pytest.raises(InputError, match="a piece is damaged"):
            gather([data[:length]], DEFAULTS)
