"""The distance from a point to a surface. Distances are squared throughout."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.tree import LEFT, PARENT, RIGHT, Tree
from meshlod.geometry.vectors import Point, apart, corners_of, cross, dot, minus, point_at

STACK_DEPTH = 160
"""More than a tree can be deep: 60 key bits, 30 halvings of equal keys, and the joins above them."""


def nearest_faces(points: np.ndarray, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """For each point its exact distance to the surface (not squared), and the triangle at that distance."""
    distances, faces = np.empty(len(points)), np.empty(len(points), np.int64)
    _nearest_faces(points, *tree, np.empty(STACK_DEPTH, np.int64), distances, faces)
    return distances, faces


@helper
def _to_segment(offset: Point, edge: Point) -> float:
    share = min(max(dot(offset, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0)
    return apart(offset, (edge[0] * share, edge[1] * share, edge[2] * share))


@helper
def _to_face(point: Point, vertices: np.ndarray, faces: np.ndarray, face: int) -> float:
    """Also right for a triangle that is a line or a point. Free of branches, which would be mispredicted."""
    a, b, c = corners_of(vertices, faces, face)
    ab, ac = minus(b, a), minus(c, a)
    offset, normal = minus(point, a), cross(ab, ac)
    area, turned = dot(normal, normal), cross(offset, normal)
    u, v = -dot(turned, ac), dot(turned, ab)
    height = dot(offset, normal)
    rim = min(_to_segment(offset, ab), _to_segment(offset, ac))
    rim = min(rim, _to_segment(minus(offset, ab), minus(ac, ab)))
    # A needle's normal is rounding noise, and its edges are as good as the triangle.
    inside = (u >= 0) & (v >= 0) & (u + v <= area) & (area > 1e-20 * dot(ab, ab) * dot(ac, ac))
    flat = height * height / area
    return flat if inside else rim


@helper
def _to_box(point: Point, boxes: np.ndarray, node: int) -> float:
    x = max(max(boxes[node, 0] - point[0], point[0] - boxes[node, 3]), 0.0)
    y = max(max(boxes[node, 1] - point[1], point[1] - boxes[node, 4]), 0.0)
    z = max(max(boxes[node, 2] - point[2], point[2] - boxes[node, 5]), 0.0)
    return x * x + y * y + z * z


@helper
def search(
    point: Point,
    enough: float,
    face: int,
    leaf: int,
    vertices: np.ndarray,
    faces: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    stack: np.ndarray,
) -> tuple[float, int, int]:
    """Distance, face and leaf of the first triangle within `enough`, or else of the nearest.

    It starts at the previous answer, `face` in `leaf`, and climbs from there: successive points are close.
    """
    best = _to_face(point, vertices, faces, face)
    tried, above = face, leaf
    # Nearly always some triangle is within `enough`, and looking only that far is much quicker.
    reach = enough or best
    stack[0], depth = leaf, 1
    while best > enough:
        if depth:
            depth -= 1
            node = stack[depth]
        else:
            parent = np.int64(links[above, PARENT])
            if parent >= 0:
                node, above = links[parent, LEFT] + links[parent, RIGHT] - above, parent
            elif reach < best:
                node, above, reach = leaf, leaf, best
            else:
                break
        if _to_box(point, boxes, node) >= min(best, reach):
            continue
        left, right = np.int64(links[node, LEFT]), np.int64(links[node, RIGHT])
        if left >= 0:
            if _to_box(point, boxes, left) < _to_box(point, boxes, right):
                left, right = right, left
            stack[depth], stack[depth + 1] = left, right
            depth += 2
            continue
        for other in range(~left, right):
            if other != tried:
                distance = _to_face(point, vertices, faces, other)
                if distance < best:
                    best, face, leaf = distance, other, node
                    if best <= enough:
                        break
    return best, face, leaf


@compiled
def _nearest_faces(
    points: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    stack: np.ndarray,
    distances: np.ndarray,
    found: np.ndarray,
) -> None:
    face, leaf = np.int64(0), np.int64(0)
    for row in range(len(points)):
        best, face, leaf = search(
            point_at(points, row), 0.0, face, leaf, vertices, faces, links, boxes, stack
        )
        distances[row], found[row] = np.sqrt(best), face
