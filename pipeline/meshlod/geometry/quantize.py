"""Snap a coarse level to a lattice as sparse as its error allows, which halves its bytes."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.grid import Grid

_SPACING = 0.35
"""Of the level's error budget."""


class Lattice(NamedTuple):
    axes: np.ndarray
    """(3, 4) by axis: the step, the steps between allowed values, and the lowest and highest position."""
    top: int


NO_LATTICE = Lattice(np.empty((0, 4)), 0)


def sparse_lattice(grid: Grid, lod: int, budget: float) -> Lattice:
    axes = np.array(
        [
            (step, min(max(_SPACING * budget // step, 1), grid.top // 8), low, high)
            for step, low, high in zip(
                grid.step(lod).tolist(), grid.low.tolist(), grid.high.tolist(), strict=True
            )
        ]
    )
    return Lattice(axes, grid.top)


@helper
def snap(value: float, axes: np.ndarray, axis: int, top: int) -> float:
    """The nearest allowed value within the source's bounds.

    Each node counts from its octant plane, so that the points cut on that plane are allowed values too.
    """
    step, stride, low, high = axes[axis, 0], axes[axis, 1], axes[axis, 2], axes[axis, 3]
    steps = min(max(value, low), high) / step
    corner = np.floor(steps / top) * top
    plane = corner + (top + 1) // 2
    steps = min(max(plane + np.rint((steps - plane) / stride) * stride, corner), corner + top)
    return min(max(steps * step, low), high)
