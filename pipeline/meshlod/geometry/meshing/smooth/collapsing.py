"""Collapse the edges that a smooth surface does not need.

Sweeps take the triangles in order, which is several times quicker than a heap. Each triangle offers an edge,
and each vertex moves at most once in a sweep, which keeps the triangles even.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.smooth.fabric import (
    LOCKED,
    NO_EDGE,
    Fabric,
    find_fan,
    merge_ends,
    weave,
)
from meshlod.geometry.meshing.smooth.fans import Drape
from meshlod.geometry.meshing.smooth.lanes import inner, load, subtract
from meshlod.geometry.meshing.smooth.merging import Tolerances, place_merged
from meshlod.geometry.vectors import apart, point_at

_MOST_NEIGHBOURS = 10
_EVENNESS = 0.02
"""An edge costs the squared change of the normal along it, and this times its squared length in voxels."""
_NEARLY_CHEAPEST = 2.0
_MOST_SWEEPS, _WORTHWHILE = 40, 0.2
"""Sweeping ends once a smaller share of the edges that were tried has collapsed."""


def collapse_edges(drape: Drape, points: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    """The triangles that are left. `points` is as in `Fabric`, and is updated, as are the drape's pins."""
    fabric = weave(points, drape.normals, drape.pins, drape.faces)
    waiting = np.arange(len(drape.faces), dtype=np.uint32)
    history = np.zeros(len(points), np.uint8), np.zeros(len(fabric.starts), np.uint8)
    scratch = np.empty(_MOST_NEIGHBOURS, np.uint32), np.empty((_MOST_NEIGHBOURS + 1, 4))
    for sweep in range(1, _MOST_SWEEPS + 1):
        kept, tried, collapsed = _sweep(fabric, tolerances, waiting, sweep, history, scratch)
        if collapsed <= _WORTHWHILE * tried:
            break
        waiting = waiting[:kept]
    rows = fabric.starts.view(np.int32).reshape(-1, 4)
    return np.ascontiguousarray(rows.compress(rows[:, 3], axis=0)[:, :3])


@compiled
def _sweep(
    fabric: Fabric,
    tolerances: Tolerances,
    waiting: np.ndarray,
    sweep: int,
    history: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
) -> tuple[int, int, int]:
    """Keep the `waiting` triangles that may have more to offer. Counts them, the tries and the collapses.

    `history` has the sweep in which each vertex last moved, and in which each half-edge was last tried.
    """
    starts, pins, (moved, tried), (spokes, rim) = fabric.starts, fabric.pins, history, scratch
    kept = tries = collapses = 0
    for row in range(len(waiting)):
        first = np.uint32(4 * waiting[row])
        if not starts[first + 3]:
            continue
        a, b, c = starts[first], starts[first + 1], starts[first + 2]
        waiting[kept] = waiting[row]
        if (moved[a] == sweep) + (moved[b] == sweep) + (moved[c] == sweep) > 1:
            kept += 1
            continue
        evenness = _EVENNESS / tolerances.voxel**2
        costs = _cost(fabric, a, b, evenness), _cost(fabric, b, c, evenness), _cost(fabric, c, a, evenness)
        least = limit = _NEARLY_CHEAPEST * min(min(costs[0], costs[1]), costs[2])
        edge, has_more = np.uint32(NO_EDGE), False
        for turn, (start, end) in enumerate(((a, b), (b, c), (c, a))):
            last = max(moved[start], moved[end])
            is_open = (last >= tried[first + turn]) & (pins[start] == pins[end]) & (pins[start] < LOCKED)
            has_more |= is_open & (costs[turn] <= limit) | (last + 2 > sweep)
            if is_open & (last < sweep) & (costs[turn] <= least):
                edge, least = np.uint32(first + turn), costs[turn]
        kept += has_more
        if edge != NO_EDGE:
            tried[edge] = tried[fabric.twins[edge]] = sweep
            tries += 1
            fan = find_fan(fabric, edge, spokes)
            if fan.sides and place_merged(fabric, tolerances, fan, spokes, rim):
                moved[starts[edge]] = sweep
                merge_ends(fabric, fan, spokes)
                collapses += 1
    return kept, tries, collapses


@helper
def _cost(fabric: Fabric, start: np.uint32, end: np.uint32, evenness: float) -> float:
    """Least along a ridge, so that triangles grow long where the surface is straight."""
    turn = subtract(load(fabric.normals, start), load(fabric.normals, end))
    length = apart(point_at(fabric.points, start), point_at(fabric.points, end))
    return float(inner(turn, turn) + evenness * length)
