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
_FAR = 0.4
"""Of a voxel or of the error. Corners that stand out so far are the ones that limit simplifying."""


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
def pin_to_planes(at: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """For each corner, a bit for each axis along which it lies on one of the (2, 3) planes."""
    pins = np.zeros(len(at), np.uint8)
    for vertex in range(len(at)):
        for axis in range(3):
            pins[vertex] |= (
                (at[vertex, axis] == planes[0, axis]) | (at[vertex, axis] == planes[1, axis])
            ) << axis
    return pins


@compiled
def move_vertices(
    at: np.ndarray, offsets: np.ndarray, reach: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Move each vertex by its offset, in whole lattice steps and within the error.

    Returns the vertices in steps, which of them moved far, and the longest move as a share of `reach`. Every
    point of a triangle has a point of its voxel's face within that share, and the reverse.
    """
    points, far, longest = np.empty((len(at), 3), np.int64), np.empty(len(at), np.bool_), 0.0
    unit, limits = np.empty(3), np.empty(3)
    for axis in range(3):
        unit[axis] = 1 / (reach[axis] * steps)
        limits[axis] = min(_MOST_SHIFT * steps, np.floor(_MOST_ERROR / unit[axis]))
    for vertex in range(len(at)):
        x = np.rint(min(max(offsets[vertex, 0] * steps, -limits[0]), limits[0]))
        y = np.rint(min(max(offsets[vertex, 1] * steps, -limits[1]), limits[1]))
        z = np.rint(min(max(offsets[vertex, 2] * steps, -limits[2]), limits[2]))
        while True:
            shares = abs(x) * unit[0], abs(y) * unit[1], abs(z) * unit[2]
            if dot(shares, shares) <= _MOST_ERROR**2:
                break
            if shares[0] >= max(shares[1], shares[2]):
                x -= np.sign(x)
            elif shares[1] >= shares[2]:
                y -= np.sign(y)
            else:
                z -= np.sign(z)
        for axis, move in enumerate((x, y, z)):
            points[vertex, axis] = at[vertex, axis] * steps + move
        longest = max(longest, dot(shares, shares))
        far[vertex] = max(dot(shares, shares), (x * x + y * y + z * z) / steps**2) > _FAR**2
    return points, far, np.sqrt(longest)
