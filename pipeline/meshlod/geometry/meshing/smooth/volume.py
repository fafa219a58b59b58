"""Give a whole surface the volume of its voxels.

Smoothing keeps the volume of all but the thinnest parts. An object that has little else needs this too.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.fans import Drape
from meshlod.geometry.meshing.smooth.filters import FREE_AXES, blurred, blurring_steps
from meshlod.geometry.meshing.smooth.net import QuadNet
from meshlod.geometry.meshing.smooth.pieces import Skin
from meshlod.geometry.vectors import between, corners_of, cross, dot, minus, plus, times

_NEAR_ENOUGH, _ATTEMPTS = 0.008, 10
_FADE = blurring_steps(16, 0.04)


def voxels_within(skin: Skin) -> int:
    """How many voxels a skin holds. Of a part of one, only the skin's own are known."""
    if not skin.own.all():
        return int(skin.own.sum())
    x = skin.at[0] - skin.at[0].min()
    return int(((x + 1) * (skin.sides >> 1 & 1) - x * (skin.sides & 1)).sum())


def freedom_of(net: QuadNet, vertices: int) -> np.ndarray:
    """(n, 1) from 0 on an open border, which must meet its neighbour, up to 1 away from it."""
    if net.own.all():
        return np.ones((vertices, 1), np.float32)
    foreign = np.zeros((len(net.pins), 4), np.float32)
    foreign[net.quads[~net.own]] = 1
    near = np.maximum(foreign[:, :1].copy(), 3 * blurred(net, foreign, _FADE)[:, :1])
    return np.pad((1 - near).clip(0, 1), ((0, vertices - len(near)), (0, 0)))


def match_volume(
    drape: Drape, voxels: int, freedom: np.ndarray, limits: np.ndarray, steps: np.ndarray
) -> None:
    """Move a drape along its normals, within the `limits`, until it gains little beside so many `voxels`."""
    offsets = drape.offsets[:, :3]
    for attempt in range(_ATTEMPTS):
        # Measured on the lattice, since rounding moves a whole flat face or straight thread the same way.
        points = drape.corners + np.rint(offsets / steps) * steps
        excess = _swept(drape.corners, points, drape.faces)
        if abs(excess) <= _NEAR_ENOUGH * voxels:
            return
        # Taken in voxels, the normals of space make an object in thick sections flatter, and spare its rim.
        ways = drape.normals[:, :3] * FREE_AXES[drape.pins, :3] * freedom
        # The push grows along the surface, so that the vertices do not all cross to the next step at once.
        along = drape.corners[:, :1] + 1.3 * drape.corners[:, 1:2] + 1.7 * drape.corners[:, 2:]
        ways = ways * (0.6 + 0.8 * along / along.max())
        gain = _swept(points, points + 0.1 * ways, drape.faces) / 0.1
        if gain <= 0:
            return
        # Ever shorter steps settle even where the lattice makes the volume jump.
        moved = offsets - min(max(excess / gain / (1 + attempt / 2), -0.2), 0.2) * ways
        moved /= np.sqrt(((moved / limits) ** 2).sum(axis=1, keepdims=True).clip(1))
        np.copyto(offsets, moved, casting="same_kind", where=freedom > 0)


@compiled
def _swept(before: np.ndarray, after: np.ndarray, faces: np.ndarray) -> float:
    """The volume that triangles gain as their corners move. Simpson's rule is exact for it."""
    total = 0.0
    for face in range(len(faces)):
        (a, b, c), (p, q, r) = corners_of(before, faces, face), corners_of(after, faces, face)
        ab, ac, pq, pr = minus(b, a), minus(c, a), minus(q, p), minus(r, p)
        halfway = cross(between(ab, pq), between(ac, pr))
        normal = plus(plus(cross(ab, ac), cross(pq, pr)), times(halfway, 4.0))
        total += dot(normal, plus(plus(minus(p, a), minus(q, b)), minus(r, c)))
    return total / 36
