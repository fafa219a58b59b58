"""A triangle mesh whose edges can be collapsed, with the record that undoing a collapse needs.

Half-edge 4t + i leaves corner i of triangle t. Indices are unsigned, which spares compiled loops the test
for counting from the end.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Index, Point, cross, minus, point_at

NONE = 2**32 - 1
LOCKED, FREE, REMOVED = range(3)
SHIFTED = 1
"""The stamp of a vertex that has left its safe place, but took part in no collapse."""

widen = cast(Callable[[Index], int], np.int64)
"""Makes an index 64 bits and signed, so that a variable keeps one type and a helper is compiled once."""


class HalfEdges(NamedTuple):
    points: np.ndarray
    origins: np.ndarray
    """For each half-edge, the vertex that it leaves."""
    twins: np.ndarray
    """For each half-edge, the one that runs against it, or NONE. Row 4t + 3 is a removed triangle's heir."""
    alive: np.ndarray
    """For each triangle."""
    leaving: np.ndarray
    """For each vertex, one of its half-edges."""
    states: np.ndarray
    """For each vertex. A FREE one has a single closed fan of triangles around it."""
    stamps: np.ndarray
    """For each vertex, the number of the last collapse that it took part in. They follow SHIFTED."""
    first_origins: np.ndarray
    """`origins` before any collapse."""
    log: np.ndarray
    """For each collapse: its half-edge, the kept and the removed vertex, and the stamps that those had."""
    old_points: np.ndarray
    """For each collapse, where the kept vertex was before."""
    safe_points: np.ndarray
    """Where the vertices are known to keep the first triangles within the error. There the stamp is 0."""


def build_surface(
    points: np.ndarray, safe_points: np.ndarray, faces: np.ndarray, movable: np.ndarray
) -> HalfEdges:
    """Vertices are locked unless `movable`, and where an edge has other than two triangles."""
    count = len(points)
    origins = np.zeros((len(faces), 4), np.uint32)
    origins[:, :3] = faces
    surface = HalfEdges(
        points,
        origins.reshape(-1),
        np.full(origins.size, NONE, np.uint32),
        np.ones(len(faces), np.bool_),
        np.full(count, NONE, np.uint32),
        movable.astype(np.uint8),
        np.zeros(count, np.uint32),
        origins.flatten(),
        np.empty((count + SHIFTED + 1, 5), np.uint32),
        np.empty((count + SHIFTED + 1, 3)),
        safe_points,
    )
    _pair_edges(surface, np.empty(origins.size, np.uint32), np.full((count, 2), NONE, np.uint32))
    return surface


@helper
def after(edge: Index) -> int:
    return widen(edge & 0xFFFFFFFC | 0b001001 >> 2 * (edge & 3) & 3)


@helper
def before(edge: Index) -> int:
    return widen(edge & 0xFFFFFFFC | 0b010010 >> 2 * (edge & 3) & 3)


@helper
def turn(surface: HalfEdges, edge: Index) -> int:
    """The next half-edge that leaves the same vertex, anticlockwise."""
    return widen(surface.twins[before(edge)])


@helper
def triangle_at(surface: HalfEdges, face: Index) -> tuple[Point, Point, Point]:
    points, origins, edge = surface.points, surface.origins, 4 * np.uint32(face)
    return (
        point_at(points, origins[edge]),
        point_at(points, origins[edge + 1]),
        point_at(points, origins[edge + 2]),
    )


@helper
def normal_at(surface: HalfEdges, spoke: int, centre: Point) -> Point:
    """Of a half-edge's triangle, with the vertex that it leaves at `centre`. Its length is twice the area."""
    one, other = surface.origins[after(spoke)], surface.origins[before(spoke)]
    return cross(minus(point_at(surface.points, one), centre), minus(point_at(surface.points, other), centre))


@helper
def newest_vertex(surface: HalfEdges, face: Index) -> np.uint32:
    """The triangle's vertex that was collapsed last. Its stamp is 0 if the triangle is as it began."""
    newest = surface.origins[4 * face]
    for corner in (1, 2):
        if surface.stamps[surface.origins[4 * face + corner]] > surface.stamps[newest]:
            newest = surface.origins[4 * face + corner]
    return newest


@helper
def heir_of(surface: HalfEdges, face: Index) -> int:
    """The triangle itself if it is alive, or else one that took its place."""
    heir = widen(face)
    while not surface.alive[heir]:
        heir = widen(surface.twins[4 * heir + 3])
    return heir


@helper
def join(surface: HalfEdges, one: Index, other: Index) -> None:
    surface.twins[one], surface.twins[other] = other, one


@helper
def collapse(
    surface: HalfEdges, spokes: np.ndarray, sides: int, split: int, point: Point, stamp: int
) -> None:
    """Merge an edge's end into its start, which moves to `point`. `spokes` is from `find_fan`."""
    origins, twins, log = surface.origins, surface.twins, surface.log
    edge, back = spokes[sides], spokes[sides + 1]
    kept, removed = origins[edge], origins[back]
    log[stamp, 0], log[stamp, 1], log[stamp, 2] = edge, kept, removed
    log[stamp, 3], log[stamp, 4] = surface.stamps[kept], surface.stamps[removed]
    for axis in range(3):
        surface.old_points[stamp, axis] = surface.points[kept, axis]
        surface.points[kept, axis] = point[axis]
    surface.stamps[kept] = surface.stamps[removed] = stamp
    surface.states[removed] = REMOVED
    for row in range(split, sides):
        origins[spokes[row]] = kept
    for side in (edge, back):
        one, other = twins[after(side)], twins[before(side)]
        join(surface, one, other)
        surface.leaving[origins[one]], surface.leaving[kept] = one, other
        surface.alive[side >> 2], twins[side | 3] = False, other >> 2


@helper
def find_fan(surface: HalfEdges, edge: int, spokes: np.ndarray) -> tuple[int, int]:
    """List the half-edges that would leave the vertex if an edge collapsed, and then the edge and its twin.

    Returns how many the former are, and how many of them leave the edge's start. Both are 0 if `spokes`
    is too short, or if the collapse would change the topology.
    """
    back, count, split = widen(surface.twins[edge]), 0, 0
    for first, last in ((edge, after(back)), (back, after(edge))):
        split, spoke = count, turn(surface, first)
        while spoke != last:
            if count + 2 == len(spokes):
                return 0, 0
            spokes[count] = spoke
            count += 1
            spoke = turn(surface, spoke)
    shared = count < 3
    for row in range(split + 1, count):
        neighbour = surface.origins[after(spokes[row])]
        for other in range(1, split):
            shared |= neighbour == surface.origins[after(spokes[other])]
    spokes[count], spokes[count + 1] = edge, back
    return (0, 0) if shared else (count, split)


@compiled
def _pair_edges(surface: HalfEdges, earlier: np.ndarray, arrivals: np.ndarray) -> None:
    """`earlier` links the half-edges that leave a vertex. `arrivals` is scratch space, filled with NONE."""
    origins, leaving = surface.origins, surface.leaving
    for face in range(len(surface.alive)):
        for edge in range(4 * face, 4 * face + 3):
            earlier[edge], leaving[origins[edge]] = leaving[origins[edge]], edge
    for vertex in range(len(leaving)):
        # By neighbour: the half-edge that arrives from it at the vertex in hand, and which vertex that was.
        spoke = leaving[vertex]
        while spoke != NONE:
            neighbour = origins[before(spoke)]
            arrivals[neighbour, 0] = NONE if arrivals[neighbour, 1] == vertex else before(spoke)
            arrivals[neighbour, 1], spoke = vertex, earlier[spoke]
        spoke = leaving[vertex]
        closed = spoke != NONE
        while spoke != NONE:
            neighbour = origins[after(spoke)]
            twin = arrivals[neighbour, 0] if arrivals[neighbour, 1] == vertex else NONE
            closed &= twin != NONE
            surface.twins[spoke], spoke = twin, earlier[spoke]
        surface.states[vertex] &= closed
        for axis in range(3):
            if surface.states[vertex] == LOCKED:
                surface.points[vertex, axis] = surface.safe_points[vertex, axis]
            surface.stamps[vertex] |= surface.points[vertex, axis] != surface.safe_points[vertex, axis]
