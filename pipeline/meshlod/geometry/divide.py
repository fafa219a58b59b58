"""Share a large mesh's triangles out among compact tiles, in two quick passes and without sorting them."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import run_starts
from meshlod.geometry.order import bounds, interleave
from meshlod.mesh import Mesh

_SAMPLES_IN_A_TILE = 256
_TOP = 2**20 - 1
_CHUNK = 2**14
"""Points are handled this many at a time, because touching fresh memory would take longer than the work."""


def divide(mesh: Mesh, most: int) -> list[np.ndarray]:
    """The rows of `mesh.faces` in each tile. Tiles follow the Z-order curve, with up to about `most` rows.

    `mesh.faces` is int32. The mesh need not be welded: only positions decide a triangle's tile.
    """
    every = max(most // _SAMPLES_IN_A_TILE, 1)
    sample = mesh.vertices[mesh.faces[::every, 0]]
    low, high = bounds(np.array(sample, np.float64, order="C"))
    scale = _TOP / (float((high - low).max()) or 1.0)
    sampled = np.sort(keys_of(sample, low, scale))
    # Each tile begins at the roundest key after the sample before it, which is the corner of a box.
    firsts = set()
    for start in run_starts(sampled, most // every)[1:-1].tolist():
        shift = max(int(sampled[start] ^ sampled[start - 1]).bit_length() - 1, 0)
        firsts.add(int(sampled[start]) >> shift << shift)
    limits, tile_of = np.array(sorted(firsts), np.int64), np.empty(len(mesh.vertices), np.int32)
    for start in range(0, len(tile_of), _CHUNK):
        keys = keys_of(mesh.vertices[start : start + _CHUNK], low, scale)
        tile_of[start : start + _CHUNK] = limits.searchsorted(keys, side="right")
    rows, ends = np.empty(len(mesh.faces), np.int32), np.zeros(len(firsts) + 1, np.int64)
    _deal(mesh.faces, tile_of, ends, rows)
    return [tile for tile in np.split(rows, ends[:-1]) if len(tile)]


def keys_of(points: np.ndarray, low: np.ndarray, scale: float) -> np.ndarray:
    """The Z-order key of each point's box, in a grid that starts at `low` with `scale` boxes to the unit."""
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
def _earliest_tile(faces: np.ndarray, face: int, tile_of: np.ndarray) -> np.uint32:
    a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    return np.uint32(min(min(tile_of[a], tile_of[b]), tile_of[c]))


@compiled
def _deal(faces: np.ndarray, tile_of: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
    """A counting sort of the triangles by the earliest tile of their corners."""
    for face in range(len(faces)):
        ends[_earliest_tile(faces, face, tile_of)] += 1
    total = 0
    for tile in range(len(ends)):
        ends[tile], total = total, total + ends[tile]
    for face in range(len(faces)):
        own = _earliest_tile(faces, face, tile_of)
        rows[np.uint32(ends[own])] = face
        ends[own] += 1
