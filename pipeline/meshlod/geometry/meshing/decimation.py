"""Collapse edges for as long as the surface seems to stay within the error.

Sweeps take the triangles in order, which is several times quicker than a heap. Each triangle offers its
shortest edge, and a vertex moves at most once in a sweep, so a sweep nearly halves the triangles.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.guards import Watch, make_moves, plan_moves, start_watch, strays
from meshlod.geometry.meshing.halfedges import (
    FREE,
    NONE,
    Surface,
    after,
    collapse,
    find_fan,
    triangle_at,
    widen,
)
from meshlod.geometry.meshing.placing import propose
from meshlod.geometry.meshing.stars import Scaffold, Stars, walk_to_star
from meshlod.geometry.vectors import Point, apart

_MOST_NEIGHBOURS = 14
_TRIES = 6
"""A vertex stays once this many of its collapses have been refused in a row."""
_NEARLY_SHORTEST = 1.3
"""As a ratio of squared lengths."""


@compiled
def decimate(
    surface: Surface,
    stars: Stars,
    scaffold: Scaffold,
    watched: np.ndarray,
    pins: np.ndarray,
    step: Point,
    rough: int,
) -> None:
    """Collapse edges, with new vertices on a lattice of that `step`. The anchors and `pins` follow.

    The first `rough` sweeps move the surface so little that they skip most tests.
    """
    count = len(surface.alive)
    faces, tried = np.arange(count).astype(np.uint32), np.zeros(4 * count, np.bool_)
    watch = Watch(
        np.full(count, NONE, np.uint32),
        np.empty(len(watched), np.uint32),
        np.empty((len(watched), 2), np.uint32),
    )
    tries, ready = np.empty(len(pins), np.uint8), np.empty(len(pins), np.bool_)
    for vertex in range(len(tries)):
        tries[vertex] = _TRIES * (surface.states[vertex] == FREE)
    spokes, rim = np.empty(_MOST_NEIGHBOURS + 2, np.uint32), np.empty((_MOST_NEIGHBOURS + 1, 3))
    stamp = sweep = count * 0  # a literal 0 would compile the helpers once more
    while count:
        began = stamp
        for vertex in range(len(tries)):
            ready[vertex] = tries[vertex] > 0
        if sweep == rough:
            start_watch(watch, surface, stars, watched)
        for face in faces[:count]:
            edge = _choose_edge(surface, face, tried, ready)
            if edge == NONE:
                continue
            start, end = surface.origins[edge], surface.origins[after(edge)]
            tried[edge] = tried[surface.twins[edge]] = True
            for vertex in (start, end):
                tries[vertex] -= 1
                ready[vertex] = tries[vertex] > 0
            sides, split = find_fan(surface, edge, spokes)
            if not sides:
                continue
            sound, middle, point = propose(surface, pins, spokes, sides, split, step, rim, sweep < rough)
            if not sound:
                continue
            if sweep >= rough:
                moves = plan_moves(watch, stars, spokes, rim, sides, middle, point)
                if moves < 0:
                    continue
                if sweep > rough:
                    anchor = walk_to_star(scaffold, point, widen(scaffold.anchors[start]))
                    if strays(scaffold, anchor, rim, sides, middle, point):
                        continue
                    scaffold.anchors[start] = anchor
                make_moves(watch, stars, spokes, sides, moves)
            stamp += 1
            collapse(surface, spokes, sides, split, point, stamp)
            pins[start] |= pins[end]
            tries[start], ready[start], ready[end] = _TRIES, False, False
        count = _keep_open(surface, faces[:count], tried, tries, began) if stamp > began else 0
        sweep += 1


@helper
def _choose_edge(surface: Surface, face: int, tried: np.ndarray, ready: np.ndarray) -> int:
    """The triangle's shortest untried edge between ready vertices, unless another is clearly shorter."""
    edge = 4 * face
    u, v, w = ready[surface.origins[edge]], ready[surface.origins[edge + 1]], ready[surface.origins[edge + 2]]
    is_open = u & v & ~tried[edge], v & w & ~tried[edge + 1], w & u & ~tried[edge + 2]
    if not surface.alive[face] & (is_open[0] | is_open[1] | is_open[2]):
        return widen(NONE)
    a, b, c = triangle_at(surface, face)
    lengths = apart(a, b), apart(b, c), apart(c, a)
    best, shortest = widen(NONE), _NEARLY_SHORTEST * min(min(lengths[0], lengths[1]), lengths[2])
    for corner in range(3):
        if is_open[corner] & (lengths[corner] <= shortest):
            best, shortest = edge + corner, lengths[corner]
    return best


@helper
def _keep_open(surface: Surface, faces: np.ndarray, tried: np.ndarray, tries: np.ndarray, began: int) -> int:
    """Keep and count the triangles that the next sweep needs. An edge that moved may be tried again."""
    count = 0
    for face in faces:
        if surface.alive[face]:
            edge = 4 * face
            a, b, c = surface.origins[edge], surface.origins[edge + 1], surface.origins[edge + 2]
            u, v, w = surface.stamps[a] <= began, surface.stamps[b] <= began, surface.stamps[c] <= began
            tried[edge] &= u & v
            tried[edge + 1] &= v & w
            tried[edge + 2] &= w & u
            faces[count] = face
            count += (tries[a] > 0) + (tries[b] > 0) + (tries[c] > 0) > 1
    return count
