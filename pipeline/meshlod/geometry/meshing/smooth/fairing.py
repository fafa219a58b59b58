"""Move a net's vertices onto a smooth surface that holds the same volume.

A filter that removes the voxels' steps also shrinks whatever is only a voxel or two thick. So after each
filter the surface is pushed back out by the volume that its neighbourhood has lost. On a staircase the losses
and gains cancel, and on a thread they restore the thickness.

All arithmetic is on offsets from the voxels' corners, so it gives the same bits wherever the origin lies.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.filters import blurring_steps, fairing_steps, filtered
from meshlod.geometry.meshing.smooth.net import CREASE, QuadNet

_GUIDE = (0.5, 0.5)
_ROUNDS = [fairing_steps(16, 0.25), fairing_steps(6, 0.8), ()]
_SPREAD = blurring_steps(10, 0.1)
_GUIDE_SHARE = 0.2

REACH = 100


def fair(net: QuadNet, limits: np.ndarray) -> np.ndarray:
    """(3, n) how far each vertex moves, in voxels, within an ellipsoid whose radii are `limits`."""
    free = (~net.pins >> np.arange(3, dtype=np.uint8)[:, None] & 1).astype(np.float32)
    gains = 1 / np.maximum(net.valences, 1).astype(np.float32)
    offsets, bias = np.zeros((2, *net.corners.shape), np.float32)
    _sum_edges(net.corners, net.neighbours, net.valences, bias)
    shares = np.where(net.pins & CREASE, 8 * gains, 4 * gains)
    level = np.zeros_like(gains)

    def smoothed(start: np.ndarray, steps: tuple[float, ...]) -> np.ndarray:
        return np.array([filtered(net, start[a], steps, bias[a], gains * free[a]) for a in range(3)])

    def spread(values: np.ndarray) -> np.ndarray:
        return filtered(net, values * shares, _SPREAD, level, gains)

    stepped = area_normals(net, offsets) * free
    guide = area_normals(net, smoothed(offsets, _GUIDE)) * free
    for steps in _ROUNDS:
        if steps:
            offsets = _clamped(smoothed(offsets, steps), limits)
        normals = area_normals(net, offsets) * free
        ways = normals + np.float32(_GUIDE_SHARE) * guide
        ways /= np.sqrt(_dot(ways, ways)) + np.float32(1e-9)
        swept = normals + stepped
        push = spread(_dot(swept, offsets)) / np.maximum(spread(_dot(swept, ways)), np.float32(0.1))
        offsets = _clamped(offsets - push * ways, limits)
    return offsets


def area_normals(net: QuadNet, offsets: np.ndarray) -> np.ndarray:
    """(3, n) the volume that is gained by moving each vertex one voxel along each axis."""
    normals = np.zeros_like(offsets)
    _sum_normals(net.corners, net.quads, offsets, normals)
    return normals


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _clamped(offsets: np.ndarray, limits: np.ndarray) -> np.ndarray:
    shares = offsets / limits.astype(np.float32)[:, None]
    return offsets / np.sqrt(np.maximum(_dot(shares, shares), 1))


@compiled
def _sum_edges(corners: np.ndarray, neighbours: np.ndarray, valences: np.ndarray, sums: np.ndarray) -> None:
    for vertex in range(len(valences)):
        x = y = z = 0
        for link in range(valences[vertex]):
            other = neighbours[vertex, link]
            x += corners[0, other] - corners[0, vertex]
            y += corners[1, other] - corners[1, vertex]
            z += corners[2, other] - corners[2, vertex]
        sums[0, vertex], sums[1, vertex], sums[2, vertex] = x, y, z


@compiled
def _sum_normals(corners: np.ndarray, quads: np.ndarray, offsets: np.ndarray, normals: np.ndarray) -> None:
    for quad in range(len(quads)):
        a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
        ux = np.float32(corners[0, c] - corners[0, a]) + (offsets[0, c] - offsets[0, a])
        uy = np.float32(corners[1, c] - corners[1, a]) + (offsets[1, c] - offsets[1, a])
        uz = np.float32(corners[2, c] - corners[2, a]) + (offsets[2, c] - offsets[2, a])
        vx = np.float32(corners[0, d] - corners[0, b]) + (offsets[0, d] - offsets[0, b])
        vy = np.float32(corners[1, d] - corners[1, b]) + (offsets[1, d] - offsets[1, b])
        vz = np.float32(corners[2, d] - corners[2, b]) + (offsets[2, d] - offsets[2, b])
        eighth = np.float32(0.125)
        x, y, z = eighth * (uy * vz - uz * vy), eighth * (uz * vx - ux * vz), eighth * (ux * vy - uy * vx)
        for turn in range(4):
            vertex = quads[quad, turn]
            normals[0, vertex] += x
            normals[1, vertex] += y
            normals[2, vertex] += z
