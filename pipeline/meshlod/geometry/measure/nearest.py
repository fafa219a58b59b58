"""The distance from a point to a surface. Distances are squared throughout."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import LEFT, PARENT, RIGHT, Tree
from meshlod.geometry.vectors import Point, apart, corners_of, dot, minus, point_at, share_along

_LONGEST_WALK = 8
STACK_DEPTH = 160
"""More than a tree can be deep: 60 key bits, 30 halvings of equal keys, and the joins above them."""


class SearchTree(NamedTuple):
    """A `Tree`, and the stack that searching it needs."""

    vertices: np.ndarray
    faces: np.ndarray
    neighbours: np.ndarray
    links: np.ndarray
    boxes: np.ndarray
    stack: np.ndarray


def as_target(tree: Tree) -> SearchTree:
    return SearchTree(*tree, np.empty(STACK_DEPTH, np.int64))


def nearest_faces(points: np.ndarray, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """For each point its exact distance to the surface (not squared), and the triangle at that distance."""
    distances, faces = np.empty(len(points)), np.empty(len(points), np.int64)
    _nearest_faces(points, as_target(tree), distances, faces)
    return distances, faces


@helper
def _to_segment(offset: float, along: float, edge: float) -> float:
    """From the products offset.offset, offset.edge and edge.edge."""
    share = share_along(along, edge)
    return offset - share * (2 * along - share * edge)


@helper
def _to_face(point: Point, vertices: np.ndarray, faces: np.ndarray, face: int) -> tuple[float, int]:
    a, b, c = corners_of(vertices, faces, face)
    return to_triangle(minus(point, a), minus(b, a), minus(c, a))


@helper
def to_triangle(ap: Point, ab: Point, ac: Point) -> tuple[float, int]:
    """From a point p to the triangle abc, all counted from a.

    Also returns the corner opposite the edge that p lies beyond, or -1 if p lies over the triangle. It is
    right for a triangle that is a line or a point too. It has no branches, so a loop over it is vectorised.
    """
    bb, bc, cc, pb, pc, pp = dot(ab, ab), dot(ab, ac), dot(ac, ac), dot(ap, ab), dot(ap, ac), dot(ap, ap)
    area, u, v = bb * cc - bc * bc, cc * pb - bc * pc, bb * pc - bc * pb
    rim = min(_to_segment(pp, pb, bb), _to_segment(pp, pc, cc))
    rim = min(rim, _to_segment(pp - 2 * pb + bb, pc - pb - bc + bb, bb - 2 * bc + cc))
    # A needle's area is rounding noise, and its edges are as good as the triangle.
    inside = (min(u, v) >= 0) & (u + v <= area) & (area > 1e-12 * bb * cc)
    corner = 0 if area - u - v < min(u, v) else 1 if u < v else 2
    u, v = u / area, v / area
    flat = apart(ap, (u * ab[0] + v * ac[0], u * ab[1] + v * ac[1], u * ab[2] + v * ac[2]))
    return (flat if inside else abs(rim)), (-1 if inside else corner)


@helper
def _to_box(point: Point, boxes: np.ndarray, index: int) -> float:
    node = np.uint32(index)
    x = max(max(boxes[node, 0] - point[0], point[0] - boxes[node, 3]), 0.0)
    y = max(max(boxes[node, 1] - point[1], point[1] - boxes[node, 4]), 0.0)
    z = max(max(boxes[node, 2] - point[2], point[2] - boxes[node, 5]), 0.0)
    return x * x + y * y + z * z


@helper
def search(point: Point, enough: float, face: int, leaf: int, target: SearchTree) -> tuple[float, int, int]:
    """Distance, face and leaf of the first triangle within `enough`, or else of the nearest.

    Successive points are close, so it first walks over the surface from the previous answer, `face`, and
    then climbs the tree from the `leaf` in which it last found one.
    """
    vertices, faces, neighbours, links, boxes, stack = target
    best, corner = _to_face(point, vertices, faces, face)
    here = face
    for _ in range(_LONGEST_WALK):
        if best <= enough:
            return best, face, leaf
        if corner < 0 or neighbours[here, corner] < 0:
            break
        here = neighbours[here, corner]
        distance, corner = _to_face(point, vertices, faces, here)
        if distance < best:
            best, face = distance, here
    above = leaf
    # Nearly always some triangle is within `enough`, and looking only that far is much quicker.
    reach = enough or best
    stack[0], depth = leaf, 1
    while best > enough:
        if depth:
            depth -= 1
            node = stack[depth]
        else:
            parent = links[above, PARENT]
            if parent >= 0:
                node, above = links[parent, LEFT] + links[parent, RIGHT] - above, parent
            elif reach < best:
                node, above, reach = leaf, leaf, best
            else:
                break
        if _to_box(point, boxes, node) >= min(best, reach):
            continue
        left, right = links[node, LEFT], links[node, RIGHT]
        if left >= 0:
            if _to_box(point, boxes, left) < _to_box(point, boxes, right):
                left, right = right, left
            stack[depth], stack[depth + 1] = left, right
            depth += 2
            continue
        for other in range(~left, right):
            distance = _to_face(point, vertices, faces, other)[0]
            if distance < best:
                best, face, leaf = distance, other, node
                if best <= enough:
                    break
    return best, face, leaf


@compiled
def _nearest_faces(points: np.ndarray, target: SearchTree, distances: np.ndarray, found: np.ndarray) -> None:
    face = leaf = len(points) * 0  # a literal 0 would compile the search once more
    for row in range(len(points)):
        best, face, leaf = search(point_at(points, row), 0.0, face, leaf, target)
        distances[row], found[row] = np.sqrt(best), face
