"""Remove the broad steps that cubic voxels leave on a gentle slope, such as the top of a brain.

A filter that is wide enough for them would wipe out details. So its result is taken only where it differs
from the surface by no more than such steps do.
"""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.filters import (
    FREE_AXES,
    blurred,
    blurring_steps,
    fairing_steps,
    smoothed,
)
from meshlod.geometry.meshing.smooth.lanes import (
    inner,
    load,
    multiply,
    normalised,
    scale,
    store,
    subtract,
)
from meshlod.geometry.meshing.smooth.net import QuadNet, area_normals

_BROAD, _AROUND = fairing_steps(36, 0.04), blurring_steps(12, 0.06)
_HEIGHT = 0.4
"""In voxels: the typical change at which half of it is taken."""
_SPREAD = 0.06
"""The same for the variance of the normals nearby. The filter would shrink a tighter curve."""
_THICKEST = 5.0
"""Thicker sections are smoothed as broadly already."""
_FEWEST_VERTICES = 8000
"""A smaller object has no room for broad steps."""


def slope_passes(voxel: np.ndarray) -> int:
    """How many voxels far `level_slopes` carries a change."""
    return len(_BROAD) + len(_AROUND) + 1 if voxel.max() < _THICKEST else 0


def level_slopes(net: QuadNet, offsets: np.ndarray, voxel: np.ndarray) -> np.ndarray | None:
    """Change the offsets. Returns (n, 1) how fully each vertex was levelled, unless none was."""
    if not slope_passes(voxel) or (len(offsets) < _FEWEST_VERTICES and net.own.all()):
        return None
    moves, changes = smoothed(net, offsets.copy(), _BROAD), area_normals(net, offsets)
    _keep_normal_part(net.pins, offsets, moves, changes)
    x, y, z, moved = blurred(net, changes, _AROUND).T
    doubt = moved * np.float32(1 / _HEIGHT**2) + (1 - x * x - y * y - z * z) * np.float32(1 / _SPREAD)
    squares = doubt.clip(0, 1e3)[:, None] ** 2
    taken = 1 / (1 + squares * squares)
    offsets += moves * taken
    return taken


@compiled
def _keep_normal_part(pins: np.ndarray, offsets: np.ndarray, moves: np.ndarray, normals: np.ndarray) -> None:
    """Turn the filtered offsets in `moves` into moves along the `normals`, which get unit length.

    Their last lane gets the whole move squared: sliding counts too, since it tells of a bend or an edge.
    """
    for row in range(len(offsets)):
        normal = normalised(multiply(load(normals, row), load(FREE_AXES, pins[row])))
        whole = subtract(load(moves, row), load(offsets, row))
        store(moves, row, scale(normal, inner(whole, normal)))
        store(normals, row, (normal[0], normal[1], normal[2], inner(whole, whole)))
