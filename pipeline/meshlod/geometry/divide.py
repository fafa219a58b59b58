"""Share a large mesh's triangles out among compact pieces, in two quick passes and without sorting them."""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.tree import run_starts
from meshlod.geometry.order import bounds, interleave
from meshlod.mesh import Mesh

_SAMPLES_IN_A_PIECE = 256
_TOP = 2**20 - 1


def divide(mesh: Mesh, most: int) -> list[np.ndarray]:
    """The rows of `mesh.faces` in each piece. Pieces follow the Z-order curve, with up to about `most` rows.

    The mesh need not be welded: a triangle's piece depends only on where its corners are.
    """
    points, faces = np.require(mesh.vertices, np.float64, ("C", "W", "A")), mesh.faces
    every = max(most // _SAMPLES_IN_A_PIECE, 1)
    sample = faces[::every, 0]
    low, high = bounds(points[sample])
    keys = np.empty(len(points), np.int64)
    _find_keys(points, low, _TOP / (float((high - low).max()) or 1.0), keys)
    sampled = np.sort(keys[sample])
    # Each piece begins at the roundest key after the sample before it, which is the corner of a box.
    firsts = set()
    for start in run_starts(sampled, most // every)[1:-1].tolist():
        shift = max(int(sampled[start] ^ sampled[start - 1]).bit_length() - 1, 0)
        firsts.add(int(sampled[start]) >> shift << shift)
    piece_of = np.searchsorted(np.array(sorted(firsts), np.int64), keys, side="right").astype(np.int32)
    rows, ends = np.empty(len(faces), np.int32), np.zeros(len(firsts) + 1, np.int64)
    _deal(faces, piece_of, np.empty(len(faces), np.int32), ends, rows)
    return [piece for piece in np.split(rows, ends[:-1]) if len(piece)]


@compiled
def _find_keys(points: np.ndarray, low: np.ndarray, scale: float, keys: np.ndarray) -> None:
    for row in range(len(points)):
        x = min(max((points[row, 0] - low[0]) * scale, 0.0), _TOP)
        y = min(max((points[row, 1] - low[1]) * scale, 0.0), _TOP)
        z = min(max((points[row, 2] - low[2]) * scale, 0.0), _TOP)
        keys[row] = interleave(int(x), int(y), int(z))


@compiled
def _deal(
    faces: np.ndarray, piece_of: np.ndarray, pieces: np.ndarray, ends: np.ndarray, rows: np.ndarray
) -> None:
    """A counting sort of the triangles by the earliest piece of their corners."""
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        pieces[face] = min(min(piece_of[a], piece_of[b]), piece_of[c])
        ends[np.uint32(pieces[face])] += 1
    total = 0
    for piece in range(len(ends)):
        ends[piece], total = total, total + ends[piece]
    for face in range(len(faces)):
        own = np.uint32(pieces[face])
        rows[np.uint32(ends[own])] = face
        ends[own] += 1
