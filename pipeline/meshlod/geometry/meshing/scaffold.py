"""The search from a point to the voxels' faces, for any error. Lengths and distances are as in `stars`."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import widen
from meshlod.geometry.meshing.neighbourhoods import Neighbourhoods
from meshlod.geometry.meshing.nets import FACE_SPANS
from meshlod.geometry.meshing.stars import Stars
from meshlod.geometry.vectors import Point, minus, point_at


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
def to_box(offset: Point, box: tuple[Point, Point]) -> float:
    """The distance from a point to a box, given by its centre and its half sizes."""
    centre, half = box
    x = max(abs(offset[0] - centre[0]) - half[0], 0.0)
    y = max(abs(offset[1] - centre[1]) - half[1], 0.0)
    z = max(abs(offset[2] - centre[2]) - half[2], 0.0)
    return x * x + y * y + z * z


@helper
def find_face(
    scaffold: Scaffold, point: Point, star: int, limit: float
) -> tuple[int, float, tuple[Point, Point]]:
    """Walk from `star` towards the point. Returns where that ends, and what `_nearest_face` gives there.

    A step in the surface can stop a walk beyond `limit`, because climbing it leads away at first. So the
    walk then tries each link in turn, and does not come back along that axis.
    """
    start, side = star, -1
    best = star, np.inf, (point, point)
    while side < 6 and best[1] > limit:
        star = start if side < 0 else widen(scaffold.links[best[0], side])
        if star >= 0:
            star = _walk_to_star(scaffold, point, star, side >> 1)
            distance, box = _nearest_face(scaffold, point, star)
            if distance < best[1] or side < 0:
                best, side = (star, distance, box), -1
        side += 1
    return best


@helper
def _walk_to_star(scaffold: Scaffold, point: Point, star: int, barred: int) -> int:
    """Walk from corner to corner for as long as that leads nearer to the point, but not along one axis."""
    while True:
        offset, best, gain = minus(point, point_at(scaffold.points, star)), star, 1e-9
        for axis in range(3):
            link = scaffold.links[np.uint32(star), 2 * axis + (offset[axis] > 0)]
            nearer = (2 * abs(offset[axis]) - scaffold.voxel[axis]) * scaffold.voxel[axis]
            if (link >= 0) & (nearer > gain) & (axis != barred):
                best, gain = link, nearer
        if best == star:
            return star
        star = best


@helper
def _nearest_face(scaffold: Scaffold, point: Point, star: int) -> tuple[float, tuple[Point, Point]]:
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
