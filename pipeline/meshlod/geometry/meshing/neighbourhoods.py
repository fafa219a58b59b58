"""Prove quickly that triangles are near the voxels' faces, where the error is a voxel or a little less.

A point that has voxels from both sides of the surface within reach also has the surface within reach. Each
voxel holds a bit for each of its 26 neighbours that lies across the surface, and a table says which of them
a point reaches. What a triangle's three corners all reach, so does the whole triangle. A triangle for which
that is too little is split in four.

A *place* is a point in one integer: 21 bits for each axis, of which 11 are the fraction of a voxel.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.corners import Corners
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.geometry.vectors import Point, apart, dot, point_at

_EACH_AXIS = 1 << 42 | 1 << 21 | 1
_VOXEL, _LONGEST_SIDE = 1 << 11, 1 << 9
_VALUES, _FRACTIONS = (2**20 - 1) * _EACH_AXIS, (_VOXEL - 1) * _EACH_AXIS
_IN_TABLE = (4 * _VOXEL - 1) * _EACH_AXIS
_ROUNDING = 0.01
"""In voxels: more than halving places ever loses."""
_LEAST_REACH, _MOST_REACH = 0.7, 1.0
_SMALLEST = 0.05**2
_QUEUE_ROWS, _ROOT = 2**16, 3
MOST_AT_ONCE, PROVED = 64, -1
_STEPS = np.array(list(product((-1, 0, 1), repeat=3)))
_EIGHT = np.array([(side & 1, side >> 1 & 1, side >> 2) for side in range(8)])


class Neighbourhoods(NamedTuple):
    across: np.ndarray
    """The bits of each voxel in a box around each label. Empty where this proof is not used."""
    boxes: np.ndarray
    """For each label: the box's first voxel, its shape, and where it starts in `across`."""
    owners: np.ndarray
    """For each vertex, its label's row."""
    reached: np.ndarray
    """By sixteenths of a voxel, from one voxel below it: the bits of the neighbours wholly within reach.

    They are all 0 where the voxel itself is out of reach.
    """
    reach: Point
    queue: np.ndarray
    """Triangles to prove: three places, and the row of the triangle that they were split from."""
    splits: np.ndarray
    """For each of the first triangles, how often it may be split."""
    strays: np.ndarray
    """For each of those, PROVED, or else a place on it that may be too far."""


_NONE, _NO_ROWS = np.zeros(0, np.uint32), np.zeros((0, 0), np.int64)
NO_NEIGHBOURHOODS = Neighbourhoods(
    _NONE, _NO_ROWS, _NONE, _NONE, (1.0, 1.0, 1.0), _NO_ROWS, *np.zeros((2, 0), np.int64)
)


def neighbourhoods_serve(corners: Corners, options: MeshingOptions) -> bool:
    reach = options.reach
    return bool(
        reach.min() >= _LEAST_REACH and reach.max() <= _MOST_REACH and max(corners.shape) <= _LONGEST_SIDE
    )


def find_neighbourhoods(corners: Corners, vertices: np.ndarray, options: MeshingOptions) -> Neighbourhoods:
    """`vertices` says how many each label has."""
    volumes, reach = corners.boxes[:, 3:].prod(axis=1), tuple(options.reach.tolist())
    boxes, across = (
        np.column_stack([corners.boxes, volumes.cumsum() - volumes]),
        np.zeros(volumes.sum(), np.uint32),
    )
    _mark(corners.records, corners.starts, boxes, across)
    owners, queue = (
        np.arange(len(boxes), dtype=np.uint32).repeat(vertices),
        np.empty((_QUEUE_ROWS, 4), np.int64),
    )
    return Neighbourhoods(
        across, boxes, owners, _reached(reach), reach, queue, *np.empty((2, MOST_AT_ONCE), np.int64)
    )


@lru_cache(4)
def _reached(reach: Point) -> np.ndarray:
    lows, voxels = np.arange(48) / 16 - 1, np.arange(-1, 2)[:, None]
    gaps = np.maximum(np.maximum(voxels - lows, lows + 1 / 16 - voxels - 1), 0)
    x, y, z = ((gaps / (length - _ROUNDING)) ** 2 for length in reach)
    table = np.zeros((64, 64, 64), np.uint32)
    for bit, (i, j, k) in enumerate(_STEPS + 1):
        table[:48, :48, :48] |= (x[i, :, None, None] + y[j, :, None] <= 1 - z[k]).astype(np.uint32) << bit
    return (table * (table >> 13 & 1)).reshape(-1)


def _across_by_pattern() -> np.ndarray:
    """(256, 8) what a corner's pattern tells of each of its voxels."""
    inside = np.arange(256)[:, None] >> np.arange(8) & 1
    bits = 1 << (_EIGHT - _EIGHT[:, None] + 1) @ (9, 3, 1)
    return ((inside[:, :, None] != inside[:, None]) * bits).sum(axis=2).astype(np.uint32)


_ACROSS = _across_by_pattern()


@compiled
def _mark(records: np.ndarray, starts: np.ndarray, boxes: np.ndarray, across: np.ndarray) -> None:
    for label in range(len(boxes)):
        along_y, along_x = boxes[label, 5], boxes[label, 4] * boxes[label, 5]
        first = (
            boxes[label, 6]
            - (boxes[label, 0] + 1) * along_x
            - (boxes[label, 1] + 1) * along_y
            - boxes[label, 2]
            - 1
        )
        for row in range(starts[label], starts[label + 1]):
            record = records[row]
            low = (
                first + (record >> 48) * along_x + (record >> 32 & 0xFFFF) * along_y + (record >> 16 & 0xFFFF)
            )
            for side in range(8):
                voxel = np.uint32(low + (side & 1) * along_x + (side >> 1 & 1) * along_y + (side >> 2))
                across[voxel] |= _ACROSS[record & 0xFF, side]


@helper
def enqueue(near: Neighbourhoods, label: int, row: int, triangle: tuple[Point, Point, Point]) -> float:
    """Put a triangle in a row of the queue. Returns its longest edge, squared."""
    a, b, c = triangle
    longest = size = max(max(apart(a, b), apart(b, c)), apart(c, a))
    near.queue[row, _ROOT], near.strays[row], near.splits[row] = row, PROVED, 0
    while size > _SMALLEST:
        near.splits[row] += 1
        size /= 4
    for corner in range(3):
        place = 0
        for axis in range(3):
            value = int((triangle[corner][axis] * near.reach[axis] - near.boxes[label, axis]) * _VOXEL + 0.5)
            if not 0 <= value < near.boxes[label, 3 + axis] * _VOXEL:
                near.strays[row] = value = 0
            place = place << 21 | value
        near.queue[row, corner] = place
    return longest


@helper
def find_strays(near: Neighbourhoods, label: int, count: int) -> None:
    """Fill `near.strays` for the first `count` triangles of the queue.

    They are taken together and breadth first, so that the processor can wait for many voxels at once.
    """
    queue, done, splits = near.queue, 0, 0
    while done < count:
        end = count
        for row in range(done, end):
            a, b, c, root = queue[row, 0], queue[row, 1], queue[row, 2], np.uint32(queue[row, _ROOT])
            if near.strays[root] != PROVED:
                continue
            if splits > near.splits[root] or count + 4 >= len(queue):
                near.strays[root] = a
                continue
            ab, bc, ca = _between(a, b), _between(b, c), _between(c, a)
            for one, two, three in ((a, ab, ca), (ab, b, bc), (ca, bc, c), (bc, ca, ab)):
                middle = _between(one, two)
                centre = _between(middle, _between(middle, three))
                across, base = _across_at(near, label, centre), (centre & ~_FRACTIONS) - _VOXEL * _EACH_AXIS
                u, v, w = one - base, two - base, three - base
                shared = across & _reached_from(near, u) & _reached_from(near, v) & _reached_from(near, w)
                if not across & _reached_from(near, centre - base):
                    near.strays[root] = centre
                last = np.uint32(count)
                queue[last, 0], queue[last, 1], queue[last, 2], queue[last, _ROOT] = one, two, three, root
                count += (shared == 0) | ((u | v | w) & ~_IN_TABLE != 0)
        done, splits = end, splits + 1


@helper
def describe_stray(near: Neighbourhoods, label: int, place: int, fault: np.ndarray) -> None:
    """Fill `fault` with the point, and the way from there to a voxel across the surface, or else 0."""
    across, shortest = _across_at(near, label, place), np.inf
    for axis in range(3):
        voxels = (place >> 42 - 21 * axis & 0xFFFFF) / _VOXEL + near.boxes[label, axis]
        fault[0, axis], fault[1, axis] = voxels / near.reach[axis], 0
    for bit in range(len(_STEPS)):
        if across >> bit & 1:
            for axis in range(3):
                low = _STEPS[bit, axis] - (place >> 42 - 21 * axis & _VOXEL - 1) / _VOXEL
                fault[2, axis] = min(max(low, 0.0), low + 1) / near.reach[axis]
            way = point_at(fault, 2)
            if dot(way, way) < shortest:
                shortest, (fault[1, 0], fault[1, 1], fault[1, 2]) = dot(way, way), way


@helper
def _across_at(near: Neighbourhoods, label: int, place: int) -> int:
    first, rows, columns = near.boxes[label, 6], near.boxes[label, 4], near.boxes[label, 5]
    return near.across[
        np.uint32(first + ((place >> 53) * rows + (place >> 32 & 511)) * columns + (place >> 11 & 511))
    ]


@helper
def _between(one: int, other: int) -> int:
    return (one + other) >> 1 & _VALUES


@helper
def _reached_from(near: Neighbourhoods, offset: int) -> int:
    return near.reached[offset >> 37 & 0x3F000 | offset >> 22 & 0xFC0 | offset >> 7 & 0x3F]
