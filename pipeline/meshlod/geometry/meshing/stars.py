"""The voxels' faces, held by their corners, and the searches between them and the triangles.

A *star* is a voxel corner with faces that meet there. Lengths are divided by the error allowed along each
axis, so that "within the error" means "within 1". Distances are squared. The searches are local, so a
distance may be too large, but it is never too small.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import NONE, HalfEdges, triangle_at, widen
from meshlod.geometry.meshing.neighbourhoods import Neighbourhoods
from meshlod.geometry.meshing.nets import FACE_SPANS
from meshlod.geometry.vectors import Point, dot, minus, point_at, share_along

_LONGEST_WALK = 24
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


class Scaffold(NamedTuple):
    """One star for each corner, linked so that a search can walk over them."""

    points: np.ndarray
    masks: np.ndarray
    links: np.ndarray
    """From `link_corners`."""
    anchors: np.ndarray
    """For each vertex of the triangles, a star near it."""
    voxel: Point


class VoxelFaces(NamedTuple):
    """The stars, with one of two ways to find the faces near a triangle. The other is empty."""

    stars: Stars
    scaffold: Scaffold
    near: Neighbourhoods


NO_SCAFFOLD = Scaffold(
    np.zeros((0, 3)),
    np.zeros(0, np.uint16),
    np.zeros((0, 6), np.int32),
    np.zeros(0, np.uint32),
    (1.0, 1.0, 1.0),
)


def build_scaffold(stars: Stars, corner_of: np.ndarray, links: np.ndarray, anchors: np.ndarray) -> Scaffold:
    """`corner_of` gives each star's row in `links`, and `anchors` one of `stars` near each vertex."""
    points, masks = np.empty((len(links), 3)), np.zeros(len(links), np.uint16)
    points[corner_of] = stars.at * stars.voxel
    np.bitwise_or.at(masks, corner_of, stars.masks)
    return Scaffold(points, masks, links, corner_of.take(anchors).astype(np.uint32), stars.voxel)


@helper
def corner_at(at: np.ndarray, star: int, voxel: Point) -> Point:
    row = np.uint32(star)
    return at[row, 0] * voxel[0], at[row, 1] * voxel[1], at[row, 2] * voxel[2]


@helper
def face_span(face: int, voxel: Point) -> Point:
    """From a star to the opposite corner of one of its faces."""
    return FACE_SPANS[face, 0] * voxel[0], FACE_SPANS[face, 1] * voxel[1], FACE_SPANS[face, 2] * voxel[2]


@helper
def to_box(offset: Point, box: tuple[Point, Point]) -> float:
    """The distance from a point to a box, given by its centre and its half sizes."""
    centre, half = box
    x = max(abs(offset[0] - centre[0]) - half[0], 0.0)
    y = max(abs(offset[1] - centre[1]) - half[1], 0.0)
    z = max(abs(offset[2] - centre[2]) - half[2], 0.0)
    return x * x + y * y + z * z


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
        if beyond < 0:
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


@helper
def walk_to_star(scaffold: Scaffold, point: Point, star: int) -> int:
    """Walk from corner to corner for as long as that leads nearer to the point."""
    while True:
        offset, best, gain = minus(point, point_at(scaffold.points, star)), star, 1e-9
        for axis in range(3):
            link = scaffold.links[np.uint32(star), 2 * axis + (offset[axis] > 0)]
            nearer = (2 * abs(offset[axis]) - scaffold.voxel[axis]) * scaffold.voxel[axis]
            if (link >= 0) & (nearer > gain):
                best, gain = link, nearer
        if best == star:
            return star
        star = best


@helper
def nearest_face(scaffold: Scaffold, point: Point, star: int) -> tuple[float, tuple[Point, Point]]:
    """The distance to a star's faces, and the nearest rectangle that they fill, as a box around the star."""
    offset, mask = minus(point, point_at(scaffold.points, star)), scaffold.masks[np.uint32(star)]
    x, y, z = offset[0] > 0, offset[1] > 0, offset[2] > 0
    shortest, best = np.inf, 0
    for row in (
        (mask & 15) * 4 + y + 2 * z,
        64 + (mask >> 4 & 15) * 4 + z + 2 * x,
        128 + (mask >> 8 & 15) * 4 + x + 2 * y,
    ):
        distance = to_box(offset, _box(row, scaffold.voxel))
        shortest, best = min(distance, shortest), row if distance < shortest else best
    return shortest, _box(best, scaffold.voxel)


@helper
def _box(row: int, voxel: Point) -> tuple[Point, Point]:
    box = _RECTANGLES[np.uint32(row)]
    centre = box[0] * voxel[0], box[1] * voxel[1], box[2] * voxel[2]
    return centre, (box[3] * voxel[0], box[4] * voxel[1], box[5] * voxel[2])


def _rectangle(axis: int, faces: int, quarter: int) -> np.ndarray:
    """The largest rectangle near a quarter that `faces` fill, of the four faces normal to an axis."""
    runs = [0b1111, 0b0011, 0b1100, 0b0101, 0b1010, 1, 2, 4, 8]
    for wanted in (quarter, quarter ^ 1, quarter ^ 2, quarter ^ 3):
        for run in runs:
            if run & faces == run and run >> wanted & 1:
                spans = [np.zeros(3), *(FACE_SPANS[4 * axis + face] for face in range(4) if run >> face & 1)]
                low, high = np.min(spans, axis=0), np.max(spans, axis=0)
                return np.concatenate([low + high, high - low]) / 2
    return np.array([np.inf] * 3 + [0] * 3)


_RECTANGLES = np.array([_rectangle(*key) for key in np.ndindex(3, 16, 4)])
