"""Smooth the steps out of a surface net without shrinking it.

Averaging alone would shrink a lone voxel to a speck. So each vertex is then moved back along its normal by
the distance that its neighbourhood lost. On a staircase those distances cancel, and on a thin part they
restore the thickness.

Each pass over the quads carries information one voxel further, and `HALO` must exceed their number. The
arithmetic uses only offsets from the corners, so that neighbouring blocks get the same bits at a seam.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.nets import FACE_SPANS, SHEET_FACES, SHEET_NORMALS, Net
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.vectors import Point, dot

_RESTORING_PASSES = 2
_MOST_SHIFT = 0.5
"""In voxels along each axis. A vertex that went further could pass its neighbour."""
_MOST_ERROR = 0.85
"""The share of the error that smoothing may use. Simplifying needs the rest."""
_FAR, _VERY_FAR = 0.25, 0.4
"""Of a voxel or of the error. Corners that stand out so far are the ones that limit simplifying.

The first kind come in rows along the edges of steps, so every other one is enough.
"""


class MovedCorners(NamedTuple):
    points: np.ndarray
    """(n, 4) float32: whole lattice steps, and then 1 if the vertex has a face that the block owns."""
    shares: np.ndarray
    """For each vertex, the square of its move as a share of `MeshingOptions.reach`.

    The largest bounds the distance between the triangles and their voxels' faces, both ways.
    """
    far: np.ndarray
    """Which vertices moved far."""


_WEIGHTS = (1 / np.maximum(SHEET_FACES.sum(axis=1), 1)).astype(np.float32)
_FREE = 1 - (np.arange(8)[:, None, None] >> np.arange(3) & 1)
_MEANS = (_FREE * (SHEET_FACES @ FACE_SPANS) * _WEIGHTS[:, None] / 2).astype(np.float32)
"""By pins and sheet, the way to the mean of the faces' centres. That is the first averaging."""
_NORMALS = (_FREE * SHEET_NORMALS).astype(np.float32)
_NORMALS /= np.maximum(np.sqrt((_NORMALS**2).sum(axis=2, keepdims=True)), 1)


def smooth(net: Net, options: MeshingOptions) -> MovedCorners:
    """Move the vertices from their corners, within the error, and not along pinned axes."""
    count = len(net.at)
    offsets = np.zeros((count, 3), np.float32)
    if options.smooth:
        _find_offsets(net, offsets, np.zeros((_RESTORING_PASSES + 1, count), np.float32))
    moved = MovedCorners(np.empty((count, 4), np.float32), np.empty(count), np.empty(count, np.bool_))
    unit = 1 / (options.reach * STEPS)
    limits = np.minimum(_MOST_SHIFT * STEPS, np.floor(_MOST_ERROR / unit))
    _move(net, offsets, tuple(unit.tolist()), tuple(limits.tolist()), moved)
    return moved


@compiled
def _find_offsets(net: Net, offsets: np.ndarray, lost: np.ndarray) -> None:
    """Both arrays begin as zeros. `lost` has a row for the distances lost, and one for each pass."""
    quads, pins, sheets, quarter = net.quads, net.pins, net.sheets, np.float32(0.25)
    for quad in range(len(quads)):
        a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
        x = y = z = np.float32(0)
        for vertex in (a, b, c, d):
            pinned, sheet = pins[vertex], sheets[vertex]
            x, y, z = x + _MEANS[pinned, sheet, 0], y + _MEANS[pinned, sheet, 1], z + _MEANS[pinned, sheet, 2]
        for vertex in (a, b, c, d):
            offsets[vertex, 0] += x
            offsets[vertex, 1] += y
            offsets[vertex, 2] += z
    for row in range(len(pins)):
        pinned, sheet = pins[row], sheets[row]
        for axis in range(3):
            weight = quarter * _WEIGHTS[sheet] * np.float32(~pinned >> axis & 1)
            offsets[row, axis] = offsets[row, axis] * weight + _MEANS[pinned, sheet, axis]
            lost[0, row] -= offsets[row, axis] * _NORMALS[pinned, sheet, axis]
    for done in range(_RESTORING_PASSES):
        for quad in range(len(quads)):
            a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
            total = lost[done, a] + lost[done, b] + lost[done, c] + lost[done, d]
            for vertex in (a, b, c, d):
                lost[done + 1, vertex] += total
        for row in range(len(pins)):
            lost[done + 1, row] *= quarter * _WEIGHTS[sheets[row]]
    for row in range(len(pins)):
        for axis in range(3):
            offsets[row, axis] += lost[_RESTORING_PASSES, row] * _NORMALS[pins[row], sheets[row], axis]


@compiled
def _move(net: Net, offsets: np.ndarray, unit: Point, limits: Point, moved: MovedCorners) -> None:
    """`unit` is a lattice step as a share of the error, and `limits` are in steps."""
    at = net.at
    for vertex in range(len(at)):
        x = np.rint(min(max(offsets[vertex, 0] * STEPS, -limits[0]), limits[0]))
        y = np.rint(min(max(offsets[vertex, 1] * STEPS, -limits[1]), limits[1]))
        z = np.rint(min(max(offsets[vertex, 2] * STEPS, -limits[2]), limits[2]))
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
            moved.points[vertex, axis] = at[vertex, axis] * STEPS + move
        moved.points[vertex, 3] = net.masks[vertex] > 0
        moved.shares[vertex] = dot(shares, shares)
        least = _FAR if at[vertex, 0] + at[vertex, 1] + at[vertex, 2] & 1 else _VERY_FAR
        moved.far[vertex] = max(dot(shares, shares), (x * x + y * y + z * z) / STEPS**2) > least * least
