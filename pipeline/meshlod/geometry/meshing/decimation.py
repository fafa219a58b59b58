"""Collapse edges for as long as the surface seems to stay within the error.

Sweeps take the triangles in order, which is several times quicker than a heap. Each triangle offers its
shortest edge, and a vertex moves at most once in a sweep, so a sweep nearly halves the triangles.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.guards import (
    FAN_ROOM,
    Watch,
    find_anchor,
    make_moves,
    new_watch,
    plan_moves,
    start_watch,
)
from meshlod.geometry.meshing.halfedges import (
    NONE,
    SHIFTED,
    HalfEdges,
    after,
    collapse,
    find_fan,
    triangle_at,
    widen,
)
from meshlod.geometry.meshing.placing import VertexRules, propose
from meshlod.geometry.meshing.scaffold import Scaffold
from meshlod.geometry.meshing.stars import Stars
from meshlod.geometry.vectors import apart

_MOST_NEIGHBOURS = 14
_TRIES = 6
"""A vertex stays once this many of its collapses have been refused in a row."""
_NEARLY_SHORTEST = 1.3
"""As a ratio of squared lengths."""


class _Sweeps(NamedTuple):
    faces: np.ndarray
    """The triangles that this sweep visits."""
    stirred: np.ndarray
    """For each triangle, whether the next sweep visits it."""
    tried: np.ndarray
    """For each half-edge."""
    tries: np.ndarray
    """For each vertex, how many it has left."""
    ready: np.ndarray
    """For each vertex, whether it may still move in this sweep."""
    spokes: np.ndarray
    rim: np.ndarray
    """The fan in hand, as `find_fan` and `propose` describe it."""


def decimate(surface: HalfEdges, stars: Stars, scaffold: Scaffold, rules: VertexRules) -> None:
    """Collapse edges. The pins, the anchors and the homes of the watched stars follow."""
    faces, watched = len(surface.alive), np.flatnonzero(stars.watched)
    sweeps = _Sweeps(
        np.empty(faces + 1, np.uint32),
        np.ones(faces, np.bool_),
        np.zeros(4 * faces, np.bool_),
        surface.states * np.uint8(_TRIES),
        np.empty(len(surface.states), np.bool_),
        np.empty(_MOST_NEIGHBOURS + 2, np.uint32),
        np.zeros(FAN_ROOM, np.float32),
    )
    watch = new_watch(stars, watched, faces)
    _sweep(surface, scaffold, rules, sweeps, watch)
    stars.homes[watched] = watch.homes


@compiled
def _sweep(surface: HalfEdges, scaffold: Scaffold, rules: VertexRules, sweeps: _Sweeps, watch: Watch) -> None:
    """Sweeps go on until none has an edge to try, so that separate surfaces do not affect each other."""
    faces, stirred, tried, tries, ready, spokes, rim = sweeps
    start_watch(watch, surface)
    count, stamp = len(stirred), SHIFTED + len(stirred) * 0  # a literal would compile the helpers again
    while count:
        count = 0
        for face in range(len(stirred)):
            faces[np.uint32(count)] = face
            count += stirred[face] & surface.alive[face]
        for face in range(len(stirred)):
            stirred[face] = False
        for vertex in range(len(tries)):
            ready[vertex] = tries[vertex] > 0
        for row in range(count):
            edge = _choose_edge(surface, faces[row], tried, ready)
            if edge == NONE:
                continue
            start, end = surface.origins[edge], surface.origins[after(edge)]
            tried[edge] = tried[surface.twins[edge]] = stirred[faces[row]] = True
            for vertex in (start, end):
                tries[vertex] -= 1
                ready[vertex] = tries[vertex] > 0
            sides, split = find_fan(surface, edge, spokes)
            if not sides:
                continue
            sound, middle, point = propose(surface, rules, spokes, sides, split, rim)
            moves = plan_moves(watch, spokes, rim, sides, middle, point) if sound else -1
            if moves < 0:
                continue
            if len(scaffold.anchors):
                anchor = find_anchor(scaffold, widen(scaffold.anchors[start]), rim, sides, middle, point)
                if anchor < 0:
                    continue
                scaffold.anchors[start] = anchor
            make_moves(watch, spokes, sides, moves)
            stamp += 1
            collapse(surface, spokes, sides, split, point, stamp)
            for side in range(sides):
                tried[spokes[side]] = tried[surface.twins[spokes[side]]] = False
                stirred[spokes[side] >> 2] = True
            rules.pins[start] |= rules.pins[end]
            tries[start], ready[start], ready[end] = _TRIES, False, False


@helper
def _choose_edge(surface: HalfEdges, face: int, tried: np.ndarray, ready: np.ndarray) -> int:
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
