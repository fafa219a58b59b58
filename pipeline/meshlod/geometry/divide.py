"""Share a large mesh's triangles out among compact pieces, in two quick passes and without sorting them."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import run_starts
from meshlod.geometry.order import bounds, interleave
from meshlod.mesh import Mesh

_SAMPLES_IN_A_PIECE = 256
_TOP = 2**20 - 1
_CHUNK = 2**14
"""Points are handled this many at a time, because touching fresh memory would take longer than the work."""


def divide(mesh: Mesh, most: int) -> list[np.ndarray]:
    """The rows of `mesh.faces` in each piece. Pieces follow the Z-order curve, with up to about `most` rows.

    `mesh.faces` is int32. The mesh need not be welded: only positions decide a triangle's piece.
    """
    every = max(most // _SAMPLES_IN_A_PIECE, 1)
    sample = mesh.vertices[mesh.faces[::every, 0]]
    low, high = bounds(np.array(sample, np.float64, order="C"))
    scale = _TOP / (float((high - low).max()) or 1.0)
    sampled = np.sort(_keys_of(sample, low, scale))
    # Each piece begins at the roundest key after the sample before it, which is the corner of a box.
    firsts = set()
    for start in run_starts(sampled, most // every)[1:-1].tolist():
        shift = max(int(sampled[start] ^ sampled[start - 1]).bit_length() - 1, 0)
        firsts.add(int(sampled[start]) >> shift << shift)
    limits, piece_of = np.array(sorted(firsts), np.int64), np.empty(len(mesh.vertices), np.int32)
    for start in range(0, len(piece_of), _CHUNK):
        keys = _keys_of(mesh.vertices[start : start + _CHUNK], low, scale)
        piece_of[start : start + _CHUNK] = limits.searchsorted(keys, side="right")
    rows, ends = np.empty(len(mesh.faces), np.int32), np.zeros(len(firsts) + 1, np.int64)
    _deal(mesh.faces, piece_of, ends, rows)
    return [piece for piece in np.split(rows, ends[:-1]) if len(piece)]


def _keys_of(points: np.ndarray, low: np.ndarray, scale: float) -> np.ndarray:
    keys = np.empty(len(points), np.int64)
    _find_keys(np.array(points, np.float64, order="C"), low, scale, keys)
    return keys


@compiled
def _find_keys(points: np.ndarray, low: np.ndarray, scale: float, keys: np.ndarray) -> None:
    for row in range(len(points)):
        x = min(max((points[row, 0] - low[0]) * scale, 0.0), _TOP)
        y = min(max((points[row, 1] - low[1]) * scale, 0.0), _TOP)
        z = min(max((points[row, 2] - low[2]) * scale, 0.0), _TOP)
        keys[row] = interleave(int(x), int(y), int(z))


@helper
def _earliest_piece(faces: np.ndarray, face: int, piece_of: np.ndarray) -> np.uint32:
    a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    return np.uint32(min(min(piece_of[a], piece_of[b]), piece_of[c]))


@compiled
def _deal(faces: np.ndarray, piece_of: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
    """A counting sort of the triangles by the earliest piece of their corners."""
    for face in range(len(faces)):
        ends[_earliest_piece(faces, face, piece_of)] += 1
    total = 0
    for piece in range(len(ends)):
        ends[piece], total = total, total + ends[piece]
    for face in range(len(faces)):
        own = _earliest_piece(faces, face, piece_of)
        rows[np.uint32(ends[own])] = face
        ends[own] += 1
