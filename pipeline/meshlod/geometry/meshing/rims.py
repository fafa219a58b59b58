"""The *rim* of a fan: the neighbours of the vertex that a collapse would make, in a flat float32 array.

Loops over a fan's triangles run through all `LANES` whatever its size, and read columns at fixed offsets, so
that they compile to vector instructions. Keep their values to 32 bits, or they run at half the speed.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.vectors import Point

float32 = cast(Callable[[float], float], np.float32)
int32 = cast(Callable[[float], int], np.int32)

LANES = 16
_COLUMN = 24
RIM_SIZE = 3 * _COLUMN
"""The room for one point in each lane. The array may go on with more such points."""


@helper
def rim_at(rim: np.ndarray, lane: int) -> Point:
    return rim[np.uint64(lane)], rim[np.uint64(lane + _COLUMN)], rim[np.uint64(lane + 2 * _COLUMN)]


@helper
def put_on_rim(rim: np.ndarray, lane: int, point: Point) -> None:
    rim[np.uint64(lane)], rim[np.uint64(lane + _COLUMN)], rim[np.uint64(lane + 2 * _COLUMN)] = point


@helper
def single(point: Point) -> Point:
    return float32(point[0]), float32(point[1]), float32(point[2])
