"""Look closely at the few triangles that may hold a survey's largest distance, by halving them."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.measure.nearest import SearchTree, search
from meshlod.geometry.measure.tree import Tree
from meshlod.geometry.vectors import (
    Index,
    Point,
    apart,
    between,
    corners_of,
    longest_edge,
    plus,
    point_at,
    times,
)

DISTANCE = 3
"""A survey's rows hold a position and then its distance."""
_FACE = 4
"""The rows of samples also hold the target's triangle that is at that distance."""

EXACT_ABOVE = 0.78
"""Distances above this share of the largest so far are exact. The others are upper bounds."""
MOST_DIVISIONS = 32
"""Samples lie no closer than a triangle's longest edge over this, except near the maximum."""
_TOLERANCE = 1.04
"""Near the maximum, a triangle is halved until no point in it can exceed the maximum by this factor."""
_REMEMBERED = 256
_MOST_HALVINGS = 64


class CornerDistances(NamedTuple):
    """By vertex of the probe."""

    near: np.ndarray
    """A near triangle of the target."""
    distances: np.ndarray


class Halves(NamedTuple):
    stack: np.ndarray
    """Triangles, three rows of samples each."""
    known: np.ndarray
    """A cache of the latest samples."""


def peak_scratch() -> Halves:
    return Halves(np.empty((3 * _MOST_HALVINGS, _FACE + 1)), np.empty((_REMEMBERED, _FACE + 1)))


@helper
def note(worst: np.ndarray, row: Index, point: Point, distance: float) -> None:
    if distance > worst[row, DISTANCE]:
        worst[row, 0], worst[row, 1], worst[row, 2] = point
        worst[row, DISTANCE] = distance


@helper
def needs_samples(size: float, a: float, b: float, c: float, largest: float) -> bool:
    """Whether a triangle could hold the maximum, given its longest edge and the distances of its corners."""
    # Beside a corner that is close to the maximum, the distance may rise as steeply as it can.
    slope = 0.4 if max(max(a, b), c) <= EXACT_ABOVE * largest else 1.0
    return (size > 2 * largest) | (min(min(a, b), c) + slope * size > largest)


@helper
def sample_spacing(size: float, largest: float, grain: float, target: SearchTree, near: int) -> float:
    """How far apart to sample a triangle whose longest edge is `size`, beside the target's triangle `near`.

    The distance has no features much smaller than itself, or than the target's triangles are wide.
    """
    a, b, c = corners_of(target.vertices, target.faces, near)
    ab, bc, ca = apart(a, b), apart(b, c), apart(c, a)
    grain = min(grain, np.sqrt(min(max(max(ab, bc), ca), 4 * min(min(ab, bc), ca))))
    spacing = min(max(1.5 * grain, 1.7 * largest), 2.6 * largest)
    return max(max(spacing, min(0.7 * grain, 0.6 * size)), size / MOST_DIVISIONS)


@helper
def refine_peaks(
    probe: Tree,
    listed: np.ndarray,
    target: SearchTree,
    largest: float,
    most: float,
    grain: float,
    corners: CornerDistances,
    halves: Halves,
    worst: np.ndarray,
) -> None:
    """Sample each listed triangle at its centre and then at the middles of ever shorter edges."""
    points, faces, (near, distances), (stack, known) = probe.vertices, probe.faces, corners, halves
    for slot in range(_REMEMBERED):
        known[slot, 0] = np.nan
    leaf = len(listed) * 0
    for item in range(len(listed)):
        face, row = listed[item, 0], listed[item, 1] + 0
        if worst[row, DISTANCE] > 2 * most:
            continue
        for corner in range(3):
            vertex = faces[face, corner]
            stack[corner, 0], stack[corner, 1], stack[corner, 2] = point_at(points, vertex)
            stack[corner, DISTANCE], stack[corner, _FACE] = distances[vertex], near[vertex]
        a, b, c = point_at(stack, 0), point_at(stack, 1), point_at(stack, 2)
        enough, centre = EXACT_ABOVE * largest, times(plus(plus(a, b), c), 1 / 3)
        squared, found, leaf = search(centre, enough**2, int(stack[0, _FACE]), leaf, target)
        note(worst, row, centre, np.sqrt(squared))
        spacing = sample_spacing(longest_edge(a, b, c), largest, grain, target, found)
        spacing /= 2 if squared > enough**2 else 1
        # The distance has sharp ridges only between triangles that are not much larger than itself.
        closest, top = spacing / (6 if spacing <= 4 * largest else 2), 0
        while top >= 0 and worst[row, DISTANCE] <= 2 * most:
            i, j, k, top = top, top + 1, top + 2, top - 3
            a, b, c = point_at(stack, i), point_at(stack, j), point_at(stack, k)
            ij, jk, ki = apart(a, b), apart(b, c), apart(c, a)
            size, peak = np.sqrt(max(max(ij, jk), ki)), max(largest, worst[row, DISTANCE])
            far = max(max(stack[i, DISTANCE], stack[j, DISTANCE]), stack[k, DISTANCE])
            could_be_peak = far > EXACT_ABOVE * peak and peak <= most and far + size / 2 > _TOLERANCE * peak
            if (
                size <= (closest if could_be_peak else spacing)
                or stack[i, _FACE] == stack[j, _FACE] == stack[k, _FACE]
            ):
                continue
            one, other = (i, j) if ij >= max(jk, ki) else (j, k) if jk >= ki else (k, i)
            middle = between(point_at(stack, one), point_at(stack, other))
            slot = _slot_of(middle)
            if apart(point_at(known, slot), middle) != 0:
                squared, found, leaf = search(middle, enough**2, int(stack[one, _FACE]), leaf, target)
                known[slot, 0], known[slot, 1], known[slot, 2] = middle
                known[slot, DISTANCE], known[slot, _FACE] = np.sqrt(squared), found
            note(worst, row, middle, known[slot, DISTANCE])
            for corner in range(i, i + 3):
                _copy(stack, corner, stack, corner + 3)
            _copy(known, slot, stack, one)
            _copy(known, slot, stack, other + 3)
            top = i + 3
        largest = min(max(largest, worst[row, DISTANCE]), most)


@helper
def _slot_of(point: Point) -> int:
    mixed = np.float64(point[0] + point[1] * 1.7320508 + point[2] * 2.236068)
    return int(mixed.view(np.int64)) >> 24 & (_REMEMBERED - 1)


@helper
def _copy(source: np.ndarray, row: int, target: np.ndarray, place: int) -> None:
    for column in range(_FACE + 1):
        target[np.uint32(place), column] = source[np.uint32(row), column]
