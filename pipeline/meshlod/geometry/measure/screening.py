"""Sample the insides of triangles quickly, to set aside all that are well within the largest distance.

Each sample starts at the target triangle that was found for the nearest corner, and walks over the target
until it is close enough. The samples take their steps together, in rounds, so that the processor never has
to guess where one of them ends. Only those that get stuck search the tree.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.measure.nearest import SearchTree, search, to_triangle
from meshlod.geometry.measure.peaks import (
    DISTANCE,
    EXACT_ABOVE,
    MOST_DIVISIONS,
    CornerDistances,
    needs_samples,
    sample_spacing,
)
from meshlod.geometry.measure.tree import Tree
from meshlod.geometry.vectors import Point, apart, corners_of, cross, dot, minus, plus, point_at, times

_BATCH = 512
_MOST_GAPS = 3 * MOST_DIVISIONS // 2
_ROOM = _BATCH + (_MOST_GAPS + 3) ** 2
_ROUNDS = 12
_LANE = 136
"""Samples are measured this many at a time, from one run of numbers for each coordinate."""
_ITEM, _FACE, _PREVIOUS = 0, 1, 2


class Walkers(NamedTuple):
    """The samples on their way."""

    positions: np.ndarray
    state: np.ndarray
    lists: np.ndarray
    """Those that are walking, and those that are stuck."""
    lanes: np.ndarray


def screening_scratch() -> Walkers:
    return Walkers(
        np.empty((_ROOM, 3)),
        np.empty((_ROOM, 3), np.int32),
        np.empty((2, _ROOM), np.uint32),
        np.empty(11 * _LANE),
    )


@helper
def screen_insides(
    probe: Tree,
    listed: np.ndarray,
    target: SearchTree,
    largest: float,
    most: float,
    grain: float,
    corners: CornerDistances,
    samples: Walkers,
    worst: np.ndarray,
) -> int:
    """Move the triangles that may hold the maximum to the start of `listed`, and return their number.

    Until the end, such a triangle is marked by inverting its number.
    """
    points, faces, neighbours, (near, distances) = probe.vertices, probe.faces, probe.neighbours, corners
    enough, is_whole = EXACT_ABOVE * largest, len(listed) == len(faces)
    count = leaf = len(listed) * 0
    for item in range(len(listed) + 1):
        if count >= _BATCH or item == len(listed):
            leaf, count = _settle(count, enough, leaf, target, samples, listed), count * 0
            if item == len(listed):
                break
        face, row = np.uint32(listed[item, 0]), np.uint32(listed[item, 1])
        if worst[row, DISTANCE] > most:
            continue
        i, j, k = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        # The distance to one triangle is convex, so one that is near all three corners is near all between.
        if (near[i] == near[j]) & (near[j] == near[k]):
            continue
        a, b, c = point_at(points, i), point_at(points, j), point_at(points, k)
        bc, ca, ab = apart(b, c), apart(c, a), apart(a, b)
        size = np.sqrt(max(max(ab, bc), ca))
        if not needs_samples(size, distances[i], distances[j], distances[k], largest):
            continue
        if max(max(distances[i], distances[j]), distances[k]) > enough:
            listed[item, 0] = ~listed[item, 0]
            continue
        worst[row, DISTANCE] = max(worst[row, DISTANCE], enough)
        spacing = sample_spacing(size, largest, grain, target, near[i] + 0)
        count = _add(samples, count, times(plus(plus(a, b), c), 1 / 3), item, near[i] + 0)
        if size <= spacing:
            continue
        for corner in range(3):
            # Two triangles share an edge, and the first of them samples it.
            other = neighbours[face, corner]
            if (bc > spacing**2) & (near[j] != near[k]) & ((other < 0) | (other > face) | (not is_whole)):
                count = _add_line(samples, count, b, c, np.sqrt(bc) / spacing, item, near[j] + 0, near[k] + 0)
            # Inside, it is the diagonal of the grid that must not exceed the spacing.
            if (bc >= max(ca, ab)) & (bc > 2 * spacing**2):
                count = _add_rows(
                    samples, count, a, b, c, 0.7 * spacing, item, near[i] + 0, near[j] + 0, near[k] + 0
                )
                bc = bc * (1 + 1e-9)  # so that an edge of the same length does not count as the longest too
            i, j, k, a, b, c, bc, ca, ab = j, k, i, b, c, a, ca, ab, bc
    for item in range(len(listed)):
        if listed[item, 0] < 0:
            listed[count, 0], listed[count, 1] = ~listed[item, 0], listed[item, 1]
            count += 1
    return count


@helper
def _add(samples: Walkers, count: int, point: Point, item: int, start: int) -> int:
    positions, state, row = samples.positions, samples.state, np.uint32(count)
    positions[row, 0], positions[row, 1], positions[row, 2] = point
    state[row, _ITEM], state[row, _FACE], state[row, _PREVIOUS] = item, start, -1
    return count + 1


@helper
def _add_line(
    samples: Walkers, count: int, a: Point, b: Point, spacings: float, item: int, near_a: int, near_b: int
) -> int:
    """Samples between two points that lie `spacings` apart, without the points themselves."""
    gaps = min(int(spacings), _MOST_GAPS - 1) + 1
    step = times(minus(b, a), 1 / gaps)
    for index in range(1, gaps):
        count = _add(
            samples, count, plus(a, times(step, index)), item, near_a if 2 * index <= gaps else near_b
        )
    return count


@helper
def _add_rows(
    samples: Walkers,
    count: int,
    a: Point,
    b: Point,
    c: Point,
    spacing: float,
    item: int,
    near_a: int,
    near_b: int,
    near_c: int,
) -> int:
    """Samples inside a triangle, in rows along its longest edge, which is bc."""
    normal, length = cross(minus(b, a), minus(c, a)), np.sqrt(apart(b, c))
    rows = min(int(np.sqrt(dot(normal, normal)) / (length * spacing)), _MOST_GAPS - 1) + 1
    for row in range(1, rows):
        share = row / rows
        left, right = plus(a, times(minus(b, a), share)), plus(a, times(minus(c, a), share))
        starts = (near_a, near_a) if share < 0.5 else (near_b, near_c)
        count = _add_line(samples, count, left, right, share * length / spacing, item, starts[0], starts[1])
    return count


@helper
def _settle(
    count: int, enough: float, leaf: int, target: SearchTree, samples: Walkers, listed: np.ndarray
) -> int:
    """Mark the triangles with a sample farther than `enough` from the target. Returns a new `leaf`."""
    neighbours, (positions, state, lists, lanes) = target.neighbours, samples
    for sample in range(count):
        lists[0, sample] = sample
    walking, stuck, reach = count, 0, enough**2
    for round in range(_ROUNDS):
        before, walking = walking, 0
        for first in range(0, before, _LANE):
            width = min(before - first, _LANE)
            _measure_lane(first, width, target, samples)
            for index in range(width):
                sample = lists[0, np.uint32(first + index)]
                is_far = not lanes[np.uint32(9 * _LANE + index)] <= reach
                face, corner = state[sample, _FACE], int(lanes[np.uint32(10 * _LANE + index)])
                onward = neighbours[np.uint32(face), np.uint32(max(corner, 0))]
                goes_on = (
                    (min(corner, onward) >= 0) & (onward != state[sample, _PREVIOUS]) & (round < _ROUNDS - 1)
                )
                state[sample, _FACE], state[sample, _PREVIOUS] = onward, face
                lists[0, np.uint32(walking)] = lists[1, np.uint32(stuck)] = sample
                walking += is_far & goes_on
                stuck += is_far & (not goes_on)
    for index in range(stuck):
        sample = lists[1, index]
        item = state[sample, _ITEM]
        if listed[item, 0] >= 0:
            squared, _, leaf = search(
                point_at(positions, sample), reach, state[sample, _PREVIOUS] + 0, leaf, target
            )
            if squared > reach:
                listed[item, 0] = ~listed[item, 0]
    return leaf


@helper
def _measure_lane(first: int, width: int, target: SearchTree, samples: Walkers) -> None:
    """Measure some walking samples against their triangles, in a layout that the compiler can vectorise.

    The first nine lanes get the arguments of `to_triangle`, and the last two its results.
    """
    positions, state, lists, lanes = samples
    for index in range(width):
        sample = lists[0, np.uint32(first + index)]
        a, b, c = corners_of(target.vertices, target.faces, state[sample, _FACE])
        _put(lanes, index, minus(point_at(positions, sample), a))
        _put(lanes, index + 3 * _LANE, minus(b, a))
        _put(lanes, index + 6 * _LANE, minus(c, a))
    for index in range(width):
        squared, corner = to_triangle(
            _get(lanes, index), _get(lanes, index + 3 * _LANE), _get(lanes, index + 6 * _LANE)
        )
        lanes[np.uint64(index + 9 * _LANE)], lanes[np.uint64(index + 10 * _LANE)] = squared, np.int32(corner)


@helper
def _put(lanes: np.ndarray, at: int, vector: Point) -> None:
    lanes[np.uint64(at)], lanes[np.uint64(at + _LANE)], lanes[np.uint64(at + 2 * _LANE)] = vector


@helper
def _get(lanes: np.ndarray, at: int) -> Point:
    return lanes[np.uint64(at)], lanes[np.uint64(at + _LANE)], lanes[np.uint64(at + 2 * _LANE)]
