"""Mend a small excess of error by moving a vertex, which unlike undoing a collapse adds no triangles."""

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import NONE, HalfEdges, normal_at, triangle_at, turn, widen
from meshlod.geometry.vectors import Point, cross, dot, minus, point_at

_AIM, _LONGEST_MOVE = 0.85, 0.8
"""Shares of the error: where the fault should end up, and how far a vertex may go to put it there."""
_LEAST_COSINE = 0.7
"""Between a triangle's normals before and after."""


@helper
def nudge(
    surface: HalfEdges, face: int, fault: np.ndarray, step: Point, pins: np.ndarray, left: np.ndarray
) -> int:
    """Move one vertex of a triangle, on the lattice of that `step`. Returns it, or NONE if none will do.

    `fault` holds a point of the triangle and the way from there to the voxels' faces. `left` counts the
    moves that each vertex may still make. One that is as it began stays, since the proof rests on those.
    """
    at, way = point_at(fault, 0), point_at(fault, 1)
    a, b, c = triangle_at(surface, face)
    a, b, c = minus(a, at), minus(b, at), minus(c, at)
    areas = cross(b, c), cross(c, a), cross(a, b)
    vertex, weight, total = widen(NONE), 0.0, 0.0
    for corner in range(3):
        candidate, area = surface.origins[4 * face + corner], np.sqrt(dot(areas[corner], areas[corner]))
        total += area
        if area > weight and surface.stamps[candidate] and left[candidate]:
            vertex, weight = widen(candidate), area
    length = np.sqrt(dot(way, way))
    distance = (length - _AIM) * total / weight
    if not 0 < distance < _LONGEST_MOVE:
        return widen(NONE)
    # At least one step along the axis that leads there most directly.
    steps = way[0] / step[0], way[1] / step[1], way[2] / step[2]
    scale = max(distance / length, 0.6 / max(max(abs(steps[0]), abs(steps[1])), abs(steps[2])))
    old, pinned = point_at(surface.points, vertex), pins[vertex]
    new = (
        old[0] + (0 if pinned & 1 else np.rint(scale * steps[0])) * step[0],
        old[1] + (0 if pinned & 2 else np.rint(scale * steps[1])) * step[1],
        old[2] + (0 if pinned & 4 else np.rint(scale * steps[2])) * step[2],
    )
    if dot(minus(new, old), way) <= 0 or not _keeps_shape(surface, vertex, old, new):
        return widen(NONE)
    surface.points[vertex, 0], surface.points[vertex, 1], surface.points[vertex, 2] = new
    left[vertex] -= 1
    return vertex


@helper
def _keeps_shape(surface: HalfEdges, vertex: int, old: Point, new: Point) -> bool:
    """Whether no triangle around the vertex would tilt far or lose half its area."""
    spoke = widen(surface.leaving[vertex])
    while True:
        was, now = normal_at(surface, spoke, old), normal_at(surface, spoke, new)
        if dot(was, now) <= max(_LEAST_COSINE * np.sqrt(dot(was, was) * dot(now, now)), dot(was, was) / 2):
            return False
        spoke = turn(surface, spoke)
        if spoke == surface.leaving[vertex]:
            return True
