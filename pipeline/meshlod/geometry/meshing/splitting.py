"""Undo a collapse, while later collapses around it stay in place.

Undoing those first would spread over the whole surface. Each vertex stands for a patch of the first ones,
and a triangle is alive exactly when its corners are in three patches. So a vertex can be split into its two
patches at any time, as in Kim and Lee, "Truly selective refinement of progressive meshes" (2001).
"""

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import (
    FREE,
    NONE,
    REMOVED,
    SHIFTED,
    HalfEdges,
    after,
    before,
    join,
    normal_at,
    turn,
    widen,
)
from meshlod.geometry.vectors import Index, Point, cross, dot, minus, point_at

_LEAST_COSINE = 0.2


@helper
def holder_of(surface: HalfEdges, vertex: Index) -> tuple[int, int]:
    """The vertex that this one is merged into, or itself; and the last removed one on the way, or NONE."""
    holder, last = widen(vertex), widen(NONE)
    while surface.states[holder] == REMOVED:
        holder, last = widen(surface.log[surface.stamps[holder], 1]), holder
    return holder, last


@helper
def undo(surface: HalfEdges, vertex: int) -> tuple[int, int]:
    """Take back the last change of a vertex, or of one near it. Returns the vertices that this moved."""
    if surface.stamps[vertex] == SHIFTED:
        surface.stamps[vertex] = 0
        for axis in range(3):
            surface.points[vertex, axis] = surface.safe_points[vertex, axis]
        return vertex, vertex
    kept, kept_first, removed_first = _plan_split(surface, vertex)
    return kept, _split(surface, kept, kept_first, removed_first)


@helper
def _plan_split(surface: HalfEdges, vertex: int) -> tuple[int, int, int]:
    """The vertex to split, and the first half-edge of each part of its fan.

    That is `vertex` unless its split would fold a triangle. Then a neighbour merged later goes first.
    """
    while True:
        stamp = surface.stamps[vertex]
        kept_first, removed_first, newest, normal = _survey_fan(surface, vertex, surface.log[stamp, 2])
        if newest == vertex or (
            kept_first != NONE and _stays_unfolded(surface, stamp, kept_first, removed_first, normal)
        ):
            return vertex, kept_first, removed_first
        vertex = newest


@helper
def _survey_fan(surface: HalfEdges, vertex: int, removed: np.uint32) -> tuple[int, int, int, Point]:
    """Where the two parts start (NONE if one is empty), the fan's newest vertex, and its normal."""
    kept_first = removed_first = widen(NONE)
    newest, centre, x, y, z = vertex, point_at(surface.points, vertex), 0.0, 0.0, 0.0
    spoke = widen(surface.leaving[vertex])
    leaves = holder_of(surface, surface.first_origins[spoke])[1] == removed
    while True:
        normal = normal_at(surface, spoke, centre)
        x, y, z = x + normal[0], y + normal[1], z + normal[2]
        spoke, left = turn(surface, spoke), leaves
        leaves = holder_of(surface, surface.first_origins[spoke])[1] == removed
        if leaves != left:
            kept_first, removed_first = (kept_first, spoke) if leaves else (spoke, removed_first)
        neighbour = widen(surface.origins[after(spoke)])
        if surface.stamps[neighbour] > surface.stamps[newest]:
            newest = neighbour
        if spoke == surface.leaving[vertex]:
            return kept_first, removed_first, newest, (x, y, z)


@helper
def _stays_unfolded(
    surface: HalfEdges, stamp: np.uint32, kept_first: int, removed_first: int, fan: Point
) -> bool:
    a, b = point_at(surface.old_points, stamp), point_at(surface.points, surface.log[stamp, 2])
    for centre, other, first, last in ((a, b, kept_first, removed_first), (b, a, removed_first, kept_first)):
        wing = point_at(surface.points, surface.origins[after(first)])
        normal, spoke = cross(minus(other, centre), minus(wing, centre)), first
        while True:
            if dot(normal, fan) <= _LEAST_COSINE * np.sqrt(dot(normal, normal) * dot(fan, fan)):
                return False
            if spoke == last:
                break
            normal, spoke = normal_at(surface, spoke, centre), turn(surface, spoke)
    return True


@helper
def _split(surface: HalfEdges, kept: int, kept_first: int, removed_first: int) -> int:
    """Carry out what `_plan_split` gave. Returns the vertex that comes back."""
    origins, log, stamp = surface.origins, surface.log, surface.stamps[kept]
    edge, removed = widen(log[stamp, 0]), widen(log[stamp, 2])
    spoke = removed_first
    while spoke != kept_first:
        origins[spoke] = removed
        spoke = turn(surface, spoke)
    back = widen(surface.twins[edge])
    for side, start, end, first in ((edge, kept, removed, kept_first), (back, removed, kept, removed_first)):
        origins[side], origins[after(side)], origins[before(side)] = start, end, origins[after(first)]
        join(surface, after(side), surface.twins[first])
        join(surface, before(side), first)
        surface.leaving[start], surface.alive[side >> 2] = side, True
    surface.stamps[kept], surface.stamps[removed] = log[stamp, 3], log[stamp, 4]
    surface.states[removed] = FREE
    for axis in range(3):
        surface.points[kept, axis] = surface.old_points[stamp, axis]
    return removed
