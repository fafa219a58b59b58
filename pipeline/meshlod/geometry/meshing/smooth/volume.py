"""Give a whole surface the volume of its voxels.

Smoothing keeps the volume of all but the thinnest parts. An object that has little else needs this too.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.filters import FREE_AXES
from meshlod.geometry.meshing.smooth.pieces import Skin
from meshlod.geometry.meshing.smooth.triangles import Sheet
from meshlod.geometry.vectors import cross, dot, minus, point_at

_NEAR_ENOUGH, _ATTEMPTS = 0.008, 10


def voxels_within(skin: Skin) -> int:
    """How many voxels a closed skin holds: the sum of where its rows end, less where they begin."""
    x = skin.at[0] - skin.at[0].min()
    return int(((x + 1) * (skin.sides >> 1 & 1) - x * (skin.sides & 1)).sum())


def match_volume(sheet: Sheet, voxels: int, limits: np.ndarray, steps: np.ndarray) -> None:
    """Move a closed sheet along its normals, within the `limits`, until it holds so many `voxels`."""
    offsets = sheet.offsets[:, :3]
    for attempt in range(_ATTEMPTS):
        # Measured on the lattice, since rounding moves a whole flat face or straight thread the same way.
        points = sheet.corners + np.rint(offsets / steps) * steps
        missing = voxels - _enclosed(points, sheet.faces)
        if abs(missing) <= _NEAR_ENOUGH * voxels:
            return
        # Taken in voxels, the normals of space make an object in thick sections flatter, and spare its rim.
        ways = sheet.normals[:, :3] * FREE_AXES[sheet.pins, :3].astype(np.float64)
        # The push grows along the surface, so that the vertices do not all cross to the next step at once.
        along = sheet.corners[:, :1] + 1.3 * sheet.corners[:, 1:2] + 1.7 * sheet.corners[:, 2:]
        ways *= 0.6 + 0.8 * along / along.max()
        gained = (_enclosed(points + 0.1 * ways, sheet.faces) - voxels + missing) / 0.1
        if gained <= 0:
            return
        # Ever shorter steps settle even where the lattice makes the volume jump.
        offsets += min(max(missing / gained / (1 + attempt / 2), -0.2), 0.2) * ways
        offsets /= np.sqrt(((offsets / limits) ** 2).sum(axis=1, keepdims=True).clip(1))


@compiled
def _enclosed(points: np.ndarray, faces: np.ndarray) -> float:
    total = 0.0
    for face in range(len(faces)):
        a, b, c = (
            point_at(points, faces[face, 0]),
            point_at(points, faces[face, 1]),
            point_at(points, faces[face, 2]),
        )
        total += dot(a, cross(minus(b, a), minus(c, a)))
    return total / 6
