"""Smooth the steps out of a surface net without shrinking it.

Averaging alone would shrink a lone voxel to a speck. So each vertex is then moved back along its normal by
the distance that its neighbourhood lost. On a staircase those distances cancel, and on a thin part they
restore the thickness.

Each pass over the quads carries information one voxel further, and `HALO` must exceed their number. The
arithmetic uses only offsets from the corners, so that neighbouring blocks get the same bits at a seam.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Point, cross, dot, minus, point_at

_AVERAGING_PASSES = _RESTORING_PASSES = 2
_MOST_SHIFT = 0.5
"""In voxels along each axis. A vertex that went further could pass its neighbour."""
_MOST_ERROR = 0.85
"""The share of the error that smoothing may use. Simplifying needs the rest."""


@compiled
def smooth_offsets(at: np.ndarray, quads: np.ndarray, pins: np.ndarray) -> np.ndarray:
    """(n, 3) how far each vertex moves from its corner `at`, in voxels. It keeps the axes set in `pins`."""
    weights = np.zeros(len(at))
    for vertex in quads.reshape(-1):
        weights[vertex] += 1
    for vertex in range(len(at)):
        weights[vertex] = 1 / max(weights[vertex], 1)
    offsets, normals = np.zeros((len(at), 3)), np.zeros((len(at), 3))
    for done in range(_AVERAGING_PASSES):
        sums = np.zeros((len(at), 3))
        _sum_centres(at, quads, offsets, sums, normals, done == _AVERAGING_PASSES - 1)
        for vertex in range(len(at)):
            for axis in range(3):
                sums[vertex, axis] *= weights[vertex] * (1 - (pins[vertex] >> axis & 1))
        offsets = sums
    lost = np.empty(len(at))
    for vertex in range(len(at)):
        for axis in range(3):
            normals[vertex, axis] *= 1 - (pins[vertex] >> axis & 1)
        normal = point_at(normals, vertex)
        scale = 1 / np.sqrt(dot(normal, normal) + 1e-12)
        for axis in range(3):
            normals[vertex, axis] *= scale
        lost[vertex] = -scale * dot(normal, point_at(offsets, vertex))
    for _ in range(_RESTORING_PASSES):
        spread = np.zeros(len(at))
        for quad in range(len(quads)):
            a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
            mean = (lost[a] + lost[b] + lost[c] + lost[d]) / 4
            for vertex in (a, b, c, d):
                spread[vertex] += mean * weights[vertex]
        lost = spread
    for vertex in range(len(at)):
        for axis in range(3):
            offsets[vertex, axis] += lost[vertex] * normals[vertex, axis]
    return offsets


@helper
def _sum_centres(
    at: np.ndarray, quads: np.ndarray, offsets: np.ndarray, sums: np.ndarray, normals: np.ndarray, last: bool
) -> None:
    """Add each quad's centre to its vertices' sums, and in the last pass its normal to theirs."""
    for quad in range(len(quads)):
        a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
        for axis in range(3):
            mean = (offsets[a, axis] + offsets[b, axis] + offsets[c, axis] + offsets[d, axis]) / 4
            one, other = (at[c, axis] - at[a, axis]) / 2, (at[d, axis] - at[b, axis]) / 2
            sums[a, axis] += mean + one
            sums[b, axis] += mean + other
            sums[c, axis] += mean - one
            sums[d, axis] += mean - other
        if last:
            normal = cross(_diagonal(at, offsets, a, c), _diagonal(at, offsets, b, d))
            for vertex in (a, b, c, d):
                normals[vertex, 0] += normal[0]
                normals[vertex, 1] += normal[1]
                normals[vertex, 2] += normal[2]


@helper
def _diagonal(at: np.ndarray, offsets: np.ndarray, start: int, end: int) -> Point:
    moved = minus(point_at(offsets, start), point_at(offsets, end))
    return minus(minus(point_at(at, end), point_at(at, start)), moved)


@compiled
def snap_offsets(offsets: np.ndarray, reach: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    """The offsets in whole lattice steps, kept within the error, and the longest as a share of `reach`.

    Every point of a triangle then has a point of its voxel's face within that share, and the reverse.
    """
    snapped, longest = np.empty((len(offsets), 3), np.int64), 0.0
    unit, most = 1 / (reach * steps), _MOST_SHIFT * steps
    for vertex in range(len(offsets)):
        for axis in range(3):
            limit = min(most, np.floor(_MOST_ERROR / unit[axis]))
            snapped[vertex, axis] = np.rint(min(max(offsets[vertex, axis] * steps, -limit), limit))
        while True:
            x, y, z = snapped[vertex, 0] * unit[0], snapped[vertex, 1] * unit[1], snapped[vertex, 2] * unit[2]
            if x * x + y * y + z * z <= _MOST_ERROR**2:
                break
            worst = 0 if abs(x) >= max(abs(y), abs(z)) else 1 if abs(y) >= abs(z) else 2
            snapped[vertex, worst] -= np.sign(snapped[vertex, worst])
        longest = max(longest, x * x + y * y + z * z)
    return snapped, np.sqrt(longest)
