"""Prove that every point of a voxel's face is within the error of the triangles, or the reverse.

The distance to a convex shape is convex. So a part of either surface is near enough if all its corners are
near one and the same triangle, or face, of the other. A part that fails this test is halved and tried again.

A proof that fails leaves the fault in the first two rows of its stack: a point of the triangles, and the way
from there to the voxels' faces.
"""

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.corners import LOWEST_BIT
from meshlod.geometry.meshing.halfedges import HalfEdges, heir_of, triangle_at, widen
from meshlod.geometry.meshing.scaffold import Scaffold, find_face, to_box
from meshlod.geometry.meshing.stars import Stars, corner_at, face_span, find_triangle, to_triangle
from meshlod.geometry.vectors import Point, apart, between, dot, minus, point_at

FAILED = 2.0
STACK_ROWS = 384
"""Three for each halving, of which there are fewer than 128 between the longest edge and `_SMALLEST`."""
_SMALL = 0.15**2
"""A part this small that is still not proved is worth a wider search."""
_SMALLEST = 0.05**2
"""A part this small that is still not proved lies at the very limit, and counts as too far."""


@helper
def prove_star(
    surface: HalfEdges,
    stars: Stars,
    star: int,
    stack: np.ndarray,
    queue: np.ndarray,
    found: np.ndarray,
) -> tuple[float, int]:
    """Bound the distance to the triangles from the nearest quarter of each of a star's faces.

    Returns the squared bound or FAILED, and how many triangles it listed in `found`: those that the bound
    depends on, or lastly the one nearest to the fault.
    """
    point, mask, voxel = corner_at(stars.at, star, stars.voxel), widen(stars.masks[star]), stars.voxel
    gap, home = find_triangle(surface, point, heir_of(surface, stars.homes[star]), 1.0, queue)
    surface.twins[4 * stars.homes[star] + 3] = home  # A better heir, for the other stars that began there.
    stars.homes[star] = found[0] = home
    if dot(gap, gap) > 1:
        for axis in range(3):
            stack[0, axis], stack[1, axis] = point[axis] + gap[axis], -gap[axis]
        return FAILED, 1
    bound, count = 0.0, home * 0 + 1  # a literal 1 would compile the helper once more
    while mask and bound <= 1:
        span = face_span(LOWEST_BIT[mask], voxel)
        mask &= mask - 1
        quarter = span[0] / 2, span[1] / 2, span[2] / 2
        far = _farthest(gap, quarter)
        if far > 1:
            far, count = _prove_rectangle(surface, point, quarter, stack, queue, found, count)
        bound = max(bound, far)
    return bound, count


@helper
def _farthest(target: Point, span: Point) -> float:
    """The distance to `target` from the farthest point of the rectangle from 0 to `span`."""
    x = max(abs(target[0]), abs(target[0] - span[0]))
    y = max(abs(target[1]), abs(target[1] - span[1]))
    z = max(abs(target[2]), abs(target[2] - span[2]))
    return x * x + y * y + z * z


@helper
def _prove_rectangle(
    surface: HalfEdges,
    corner: Point,
    span: Point,
    stack: np.ndarray,
    queue: np.ndarray,
    found: np.ndarray,
    count: int,
) -> tuple[float, int]:
    depth, bound, face = 0, 0.0, widen(found[0])
    while True:
        (x, y, z), (dx, dy, dz) = corner, span
        centre = x + dx / 2, y + dy / 2, z + dz / 2
        gap, face = find_triangle(surface, centre, face, 1.0 if dot(span, span) > _SMALL else 0.6, queue)
        far, lost = _farthest((gap[0] + dx / 2, gap[1] + dy / 2, gap[2] + dz / 2), span), dot(gap, gap) > 1
        if far > 1:
            # One of the three spans is 0, so these are the rectangle's four corners.
            triangle, far, worst = triangle_at(surface, face), 0.0, centre
            for end in ((x, y, z), (x + dx, y + dy, z), (x + dx, y, z + dz), (x, y + dy, z + dz)):
                step = to_triangle(end, triangle)[0]
                far, worst = max(far, dot(step, step)), end if dot(step, step) > far else worst
            if far > 1 and not lost and depth:
                step, other = find_triangle(surface, worst, face, 1.0, queue)
                lost = dot(step, step) > 1 or dot(span, span) < _SMALLEST
                face = other
                if lost:
                    gap, centre = step, worst
        if lost or (far <= 1 and face != found[0] and face != found[count - 1]):
            found[count] = face
            count += 1
            if lost or count == len(found):
                for axis in range(3):
                    stack[0, axis], stack[1, axis] = centre[axis] + gap[axis], -gap[axis]
                return FAILED, count
        if far > 1:
            longest = 0 if abs(dx) >= max(abs(dy), abs(dz)) else 1 if abs(dy) >= abs(dz) else 2
            for axis in range(3):
                stack[depth, axis] = centre[axis] if axis == longest else corner[axis]
                stack[depth + 1, axis] = span[axis] / 2 if axis == longest else span[axis]
            depth, span = depth + 2, point_at(stack, depth + 1)
            continue
        bound = max(bound, far)
        if not depth:
            return bound, count
        depth -= 2
        corner, span = point_at(stack, depth), point_at(stack, depth + 1)


@helper
def prove_triangle(
    scaffold: Scaffold, triangle: tuple[Point, Point, Point], star: int, stack: np.ndarray
) -> float:
    """The squared bound on a triangle's distance to the voxels' faces, or FAILED. `star` is near it."""
    depth, bound = 0, 0.0
    hopeless = (2 + np.sqrt(dot(scaffold.voxel, scaffold.voxel))) ** 2
    a, b, c = triangle
    while True:
        if apart(b, c) > max(apart(a, b), apart(c, a)):
            a, b, c = b, c, a
        elif apart(c, a) > apart(a, b):
            a, b, c = c, a, b
        far = FAILED
        if apart(a, b) < hopeless:
            centre = (a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3, (a[2] + b[2] + c[2]) / 3
            star, near, box = find_face(scaffold, centre, star, 1.0 if apart(a, b) > _SMALL else 0.6)
            point = point_at(scaffold.points, star)
            far = max(to_box(minus(a, point), box), to_box(minus(b, point), box))
            far = max(far, to_box(minus(c, point), box))
            if near > 1 or (far > 1 and apart(a, b) < _SMALLEST):
                for axis in range(3):
                    way, half = point[axis] + box[0][axis] - centre[axis], box[1][axis]
                    stack[0, axis], stack[1, axis] = centre[axis], way - min(max(way, -half), half)
                return FAILED
        if far > 1:
            middle = between(a, b)
            for row, end in enumerate((middle, b, c)):
                stack[depth + row, 0], stack[depth + row, 1], stack[depth + row, 2] = end
            depth, b = depth + 3, middle
            continue
        bound = max(bound, far)
        if not depth:
            return bound
        depth -= 3
        a, b, c = point_at(stack, depth), point_at(stack, depth + 1), point_at(stack, depth + 2)
