"""Collapse the edges that a smooth surface does not need, while bounding its distance to the voxels.

Each vertex carries a bound on that distance, which is blended across triangles. A collapse gives its new
vertex a bound such that the new triangles, thickened by their bounds, contain the old ones thickened by
theirs. That is the idea of Gueziec, "Locally toleranced surface simplification" (1999).

Half-edge 4t + i leaves corner i of triangle t. Indices are unsigned, which spares a test at each use.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Point, apart, between, cross, dot, minus, plus, point_at, times, unit

_NONE = 2**32 - 1
_MOST_NEIGHBOURS = 10
_LEAST_ROUNDNESS = 0.45
"""A triangle's area over that of an equilateral one with the same sum of squared edges."""
_NEARLY_SHORTEST = 1.6
"""As a ratio of squared lengths."""
_MOST_SWEEPS = 60
LOCKED = 16
"""In `pins`: the vertex stays."""


class Fabric(NamedTuple):
    """A surface that is being simplified."""

    points: np.ndarray
    """(n, 4) each vertex's x, y and z, and its bound as a share of the error allowed."""
    pins: np.ndarray
    """Only vertices with equal pins merge, and those that have any stay on the edge between them."""
    starts: np.ndarray
    """For each half-edge, the vertex that it leaves. Row 4t + 3 is 0 once the triangle is gone."""
    twins: np.ndarray


class Tolerances(NamedTuple):
    deviation: float
    """How far one collapse may move the surface."""
    per_length: Point
    """The share of the error that a unit of length takes along each axis."""


def collapse_edges(
    points: np.ndarray, pins: np.ndarray, faces: np.ndarray, tolerances: Tolerances
) -> np.ndarray:
    """The triangles that are left. `points` is updated, and vertices on open borders get `LOCKED`."""
    starts = np.ones((len(faces), 4), np.uint32)
    starts[:, :3] = faces
    fabric = Fabric(points, pins, starts.reshape(-1), np.full(starts.size, _NONE, np.uint32))
    _pair_edges(fabric, np.full(len(pins), _NONE, np.uint32), np.empty(starts.size, np.uint32))
    waiting, moved = np.arange(len(faces), dtype=np.uint32), np.zeros(len(pins), np.uint8)
    refused = np.zeros(starts.size, np.uint8)
    scratch = np.empty(_MOST_NEIGHBOURS + 2, np.uint32), np.empty((_MOST_NEIGHBOURS + 2, 4))
    for sweep in range(1, _MOST_SWEEPS + 1):
        waiting = waiting[: _sweep(fabric, tolerances, waiting, sweep, (moved, refused), scratch)]
        if not len(waiting):
            break
    return starts[starts[:, 3] > 0, :3].astype(np.int32)


@helper
def _after(edge: np.uint32) -> np.uint32:
    return np.uint32(edge & 0xFFFFFFFC | 0b001001 >> 2 * (edge & 3) & 3)


@helper
def _before(edge: np.uint32) -> np.uint32:
    return np.uint32(edge & 0xFFFFFFFC | 0b010010 >> 2 * (edge & 3) & 3)


@compiled
def _pair_edges(fabric: Fabric, newest: np.ndarray, older: np.ndarray) -> None:
    """A half-edge waits for its twin in a chain, from its start's `newest` along `older`."""
    _, pins, starts, twins = fabric
    for row in range(len(starts)):
        edge = np.uint32(row)
        if row & 3 < 3:
            start, other = starts[edge], newest[starts[_after(edge)]]
            while other != _NONE and starts[_after(other)] != start:
                other = older[other]
            if other == _NONE:
                older[edge], newest[start] = newest[start], edge
            else:
                twins[edge], twins[other] = other, edge
    for row in range(len(starts)):
        if row & 3 < 3 and twins[row] == _NONE:
            pins[starts[row]] |= LOCKED


@compiled
def _sweep(
    fabric: Fabric,
    tolerances: Tolerances,
    waiting: np.ndarray,
    sweep: int,
    history: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
) -> int:
    """Each triangle offers a short edge, and each vertex moves at most once, which keeps the triangles even.

    `history` has the sweep in which each vertex last moved, and in which each half-edge was last refused.
    Keeps and counts the `waiting` triangles that may have more to offer.
    """
    points, pins, starts, twins = fabric
    (moved, refused), (spokes, rim) = history, scratch
    kept = 0
    for row in range(len(waiting)):
        first = np.uint32(4 * waiting[row])
        if not starts[first + 3]:
            continue
        a, b, c = (
            point_at(points, starts[first]),
            point_at(points, starts[first + 1]),
            point_at(points, starts[first + 2]),
        )
        lengths = apart(a, b), apart(b, c), apart(c, a)
        longest = limit = _NEARLY_SHORTEST * min(min(lengths[0], lengths[1]), lengths[2])
        edge, later = np.uint32(_NONE), False
        for turn in range(3):
            offered = np.uint32(first + turn)
            start, end = starts[offered], starts[_after(offered)]
            last = max(moved[start], moved[end])
            is_open = (last >= refused[offered]) & (pins[start] == pins[end]) & (pins[start] < LOCKED)
            later |= is_open & (lengths[turn] <= limit) | (last + 2 > sweep)
            if is_open & (last < sweep) & (lengths[turn] <= longest):
                edge, longest = offered, lengths[turn]
        waiting[kept] = waiting[row]
        kept += later
        if edge == _NONE:
            continue
        back = twins[edge]
        refused[edge] = refused[back] = sweep
        sides, split = _find_fan(fabric, edge, spokes)
        if sides and _merge_points(fabric, tolerances, edge, spokes, sides, split, rim):
            moved[starts[edge]] = sweep
            for spoke in range(split, sides):
                starts[spokes[spoke]] = starts[edge]
            for side in (edge, back):
                one, other = twins[_after(side)], twins[_before(side)]
                twins[one], twins[other], starts[side | 3] = other, one, 0
    return kept


@helper
def _find_fan(fabric: Fabric, edge: np.uint32, spokes: np.ndarray) -> tuple[int, int]:
    """List the half-edges that would leave the merged vertex, anticlockwise.

    Returns their number, and how many leave the edge's start. Both are 0 if they are too many, or if the
    collapse would change the topology or make a sharp tip.
    """
    _, _, starts, twins = fabric
    back, count, split = twins[edge], 0, 0
    for first, last in ((edge, _after(back)), (back, _after(edge))):
        split, spoke = count, twins[_before(first)]
        while spoke != last:
            if count == _MOST_NEIGHBOURS:
                return 0, 0
            spokes[count] = spoke
            count += 1
            spoke = twins[_before(spoke)]
    shared = (count < 4) | (split < 1) | (split == count)
    for row in range(split + 1, count):
        neighbour = starts[_after(spokes[row])]
        for other in range(1, split):
            shared |= neighbour == starts[_after(spokes[other])]
    return (0, 0) if shared else (count, split)


@helper
def _merge_points(
    fabric: Fabric,
    tolerances: Tolerances,
    edge: np.uint32,
    spokes: np.ndarray,
    sides: int,
    split: int,
    rim: np.ndarray,
) -> bool:
    """Move the edge's start to where the merged vertex keeps the volume, unless that is too far or ugly.

    The frame has its origin in the edge's middle, x along the edge, and z off the surface.
    """
    points, pins, starts, _ = fabric
    start, end = starts[edge], starts[_after(edge)]
    middle = between(point_at(points, start), point_at(points, end))
    half = minus(point_at(points, end), middle)
    fan = previous = (0.0, 0.0, 0.0)
    for row in range(sides + 1):
        neighbour = starts[_after(spokes[row if row < sides else 0])]
        here = minus(point_at(points, neighbour), middle)
        rim[row, 0], rim[row, 1], rim[row, 2], rim[row, 3] = here[0], here[1], here[2], points[neighbour, 3]
        fan, previous = plus(fan, cross(previous, here)), here
    along, across = unit(half), unit(cross(fan, half))
    up, reach = cross(along, across), dot(half, along)
    for row in range(sides + 1):
        here = point_at(rim, row)
        rim[row, 0], rim[row, 1], rim[row, 2] = dot(here, along), dot(here, across), dot(here, up)
    scale = tolerances.per_length
    shares = up[0] * scale[0], up[1] * scale[1], up[2] * scale[2]
    share = np.sqrt(dot(shares, shares))
    # Over the origin: the range of the old triangles' planes, and of the same planes thickened.
    lowest = highest = volume = area = 0.0
    ceiling = floor = (points[start, 3] + points[end, 3]) / 2
    old_roundness = new_roundness = 1.0
    for row in range(sides):
        x, bound = (-reach, points[start, 3]) if row < split else (reach, points[end, 3])
        p, q = point_at(rim, row), point_at(rim, row + 1)
        new = p[0] * q[1] - p[1] * q[0]
        to_p, to_q = -x * q[1], x * p[1]
        old = new + to_p + to_q
        if not min(new, old) > 0:
            return False
        swept = to_p * p[2] + to_q * q[2]
        height = swept / old
        bound = (new * bound + to_p * rim[row, 3] + to_q * rim[row + 1, 3]) / old
        lowest, highest = min(lowest, height), max(highest, height)
        ceiling, floor = max(ceiling, bound + share * height), max(floor, bound - share * height)
        volume, area = volume + swept, area + new
        edges = dot(p, p) + dot(q, q) + apart(p, q)
        new_roundness = min(new_roundness, new / edges)
        old_roundness = min(old_roundness, old / (edges + 2 * x * (x - p[0] - q[0])))
    height = 0.0 if pins[start] else volume / area
    bound = max(ceiling - share * height, floor + share * height)
    if not (bound <= 1 and max(highest - height, height - lowest) <= tolerances.deviation):
        return False
    if new_roundness < min(_LEAST_ROUNDNESS / 12**0.5, old_roundness):
        return False
    points[start, 0], points[start, 1], points[start, 2] = plus(middle, times(up, height))
    points[start, 3] = bound
    return True
