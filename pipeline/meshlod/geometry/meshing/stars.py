"""The voxels' faces, held by their corners, and the search from them to the triangles.

A *star* is a voxel corner with faces that meet there. Lengths are divided by the error allowed along each
axis, so that "within the error" means "within 1". Distances are squared. The searches are local, so a
distance may be too large, but it is never too small.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import NONE, HalfEdges, triangle_at, widen
from meshlod.geometry.meshing.nets import FACE_SPANS
from meshlod.geometry.vectors import Point, dot, minus, share_along

_LONGEST_WALK = 24
_VERY_NEAR = 0.25**2
"""A walk ends there, since no nearer triangle would prove more."""
_NEAR_ENOUGH = 0.8**2


class Stars(NamedTuple):
    """Each has the faces of one sheet, so that one part of the triangles covers it."""

    at: np.ndarray
    """(s, 3) int32 corners."""
    masks: np.ndarray
    """A bit for each face, numbered as in `corners`."""
    homes: np.ndarray
    """For each star, a triangle near it, or NONE if it has no faces."""
    watched: np.ndarray
    """Which stars are likeliest to limit a collapse."""
    voxel: Point
    """A voxel's edges."""


@helper
def corner_at(at: np.ndarray, star: int, voxel: Point) -> Point:
    row = np.uint32(star)
    return at[row, 0] * voxel[0], at[row, 1] * voxel[1], at[row, 2] * voxel[2]


@helper
def face_span(face: int, voxel: Point) -> Point:
    """From a star to the opposite corner of one of its faces."""
    return FACE_SPANS[face, 0] * voxel[0], FACE_SPANS[face, 1] * voxel[1], FACE_SPANS[face, 2] * voxel[2]


@helper
def to_triangle(point: Point, triangle: tuple[Point, Point, Point]) -> tuple[Point, int]:
    """The step from `point` to the triangle, and the edge that it lies beyond, or -1 if there is none.

    The step always ends on the triangle. Beyond an obtuse corner it may not be the shortest one.
    """
    a, b, c = triangle
    ab, ac, ap = minus(b, a), minus(c, a), minus(point, a)
    bb, bc, cc, pb, pc = dot(ab, ab), dot(ab, ac), dot(ac, ac), dot(ap, ab), dot(ap, ac)
    area, u, v = bb * cc - bc * bc, cc * pb - bc * pc, bb * pc - bc * pb
    w = area - u - v
    # Choices between ready values need no branch, and here a branch would often be mispredicted.
    least, far = min(u, v), bb - 2 * bc + cc
    along, length = (pc if u < v else pb), (cc if u < v else bb)
    share = share_along(pc - pb - bc + bb if w < least else along, far if w < least else length)
    edge = 2 * (u < v) * (w >= least) + (w < least) | -(min(least, w) > 0)
    inner = u / area, v / area
    outer = (0.0 if u < v else share), (share if u < v else 0.0)
    outer = (1 - share if w < least else outer[0]), (share if w < least else outer[1])
    u, v = (inner[0] if min(least, w) > 0 else outer[0]), (inner[1] if min(least, w) > 0 else outer[1])
    return minus((u * ab[0] + v * ac[0], u * ab[1] + v * ac[1], u * ab[2] + v * ac[2]), ap), edge


@helper
def walk_to_triangle(surface: HalfEdges, point: Point, face: int) -> tuple[Point, int]:
    """Walk from `face` towards the point. Returns the step to the nearest triangle met, and that triangle."""
    best, shortest, nearest, previous = point, np.inf, face, face
    for _ in range(_LONGEST_WALK):
        gap, beyond = to_triangle(point, triangle_at(surface, face))
        if dot(gap, gap) < shortest:
            best, shortest, nearest = gap, dot(gap, gap), face
        if (beyond < 0) | (shortest < _VERY_NEAR):
            break
        twin = surface.twins[4 * face + beyond]
        if twin == NONE or twin >> 2 == previous:
            break
        previous, face = face, widen(twin >> 2)
    return best, nearest


@helper
def find_triangle(
    surface: HalfEdges, point: Point, face: int, limit: float, queue: np.ndarray
) -> tuple[Point, int]:
    """A walk. If a fold stops it beyond `limit`, it tries as many triangles around there as `queue` holds."""
    best, nearest = walk_to_triangle(surface, point, face)
    shortest = dot(best, best)
    queue[0], count, done = nearest, np.int64(shortest > limit), 0
    while done < count:
        face = widen(queue[done])
        done += 1
        gap = to_triangle(point, triangle_at(surface, face))[0]
        if dot(gap, gap) < shortest:
            best, shortest, nearest = gap, dot(gap, gap), face
            if shortest < _NEAR_ENOUGH * limit:
                break
        for edge in range(4 * face, 4 * face + 3):
            fresh = surface.twins[edge] != NONE and count < len(queue)
            for row in range(count if fresh else 0):
                fresh &= queue[row] != surface.twins[edge] >> 2
            if fresh:
                queue[count] = surface.twins[edge] >> 2
                count += 1
    return best, nearest
