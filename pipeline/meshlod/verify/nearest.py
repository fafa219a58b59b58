"""The distance from points to triangles, through a k-d tree. No code is shared with the builder's measure."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.mesh import Mesh

_LEAF = 6


class KdTree(NamedTuple):
    corners: np.ndarray
    """(leaves, k, 9) the triangles of each leaf."""
    boxes: np.ndarray
    """(2 * leaves, 6) low and high corners. Node 1 is the root, and node n has the children 2n and 2n + 1."""


def kd_tree(mesh: Mesh, *, in_strips: bool = False) -> KdTree:
    """Every leaf has as many triangles, so some are listed twice.

    Triangles that come `in_strips`, as Draco's do, are sorted a whole leaf at a time, which is far quicker.
    """
    depth = ((len(mesh.faces) - 1) // _LEAF).bit_length()
    slots = -(-len(mesh.faces) // 2**depth) * 2**depth
    rows = (np.arange(slots) * len(mesh.faces) // slots).reshape(2**depth if in_strips else slots, -1)
    vertices, order = np.asarray(mesh.vertices, np.float64), np.arange(len(rows))
    centres = np.ascontiguousarray(vertices.take(mesh.faces[rows[:, 0]].T, axis=0).sum(axis=0).T)
    for level in range(depth):
        groups = order.reshape(2**level, -1)
        some = centres[:, groups[:, :: groups.shape[1] // 32 + 1].T]
        widest = (some.max(axis=1) - some.min(axis=1)).argmax(axis=0)
        halves = centres.take(groups + len(rows) * widest[:, None]).argpartition(groups.shape[1] // 2, axis=1)
        order = np.take_along_axis(groups, halves, axis=1).ravel()
    corners = vertices.take(mesh.faces.take(rows[order].ravel(), axis=0), axis=0)
    tree = KdTree(corners.reshape(2**depth, -1, 9), np.empty((2 ** (depth + 1), 6)))
    _enclose(tree)
    return tree


def lower_distances(points: np.ndarray, tree: KdTree, enough: float, distances: np.ndarray) -> None:
    """Lower each point's entry to its distance from the tree's triangles, or to anything within `enough`."""
    _lower(np.ascontiguousarray(points, np.float64), tree, float(enough), np.empty(128, np.int64), distances)


@compiled
def _enclose(tree: KdTree) -> None:
    corners, boxes = tree
    for node in range(len(boxes) - 1, 0, -1):
        for axis in range(3):
            low, high = np.inf, -np.inf
            if node < len(corners):
                low = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
                high = max(boxes[2 * node, axis + 3], boxes[2 * node + 1, axis + 3])
            else:
                for corner in range(3 * corners.shape[1]):
                    value = corners[node - len(corners), corner // 3, 3 * (corner % 3) + axis]
                    low, high = min(low, value), max(high, value)
            boxes[node, axis], boxes[node, axis + 3] = low, high


@compiled
def _lower(points: np.ndarray, tree: KdTree, enough: float, stack: np.ndarray, distances: np.ndarray) -> None:
    """Each search starts with the triangle that ended the last one, and works outward from its leaf."""
    (corners, boxes), leaves = tree, len(tree.corners)
    leaf, slot = leaves, len(points) * 0
    for row in range(len(points)):
        if distances[row] <= enough:
            continue
        x, y, z, best = points[row, 0], points[row, 1], points[row, 2], distances[row] ** 2
        found = min(best, _to_triangle(x, y, z, corners, leaf - leaves, slot))
        # Nearly always there is a triangle within `enough`, and looking no farther is much quicker.
        for reach in (enough * enough, np.inf):
            stack[0], depth, above = leaf, 1, leaf
            while found > enough * enough and (depth or above > 1):
                if not depth:
                    stack[0], depth, above = above ^ 1, 1, above >> 1
                depth -= 1
                node = stack[depth]
                if _to_box(x, y, z, boxes, node) > min(found, reach):
                    continue
                if node < leaves:
                    nearer = 2 * node + (
                        _to_box(x, y, z, boxes, 2 * node + 1) < _to_box(x, y, z, boxes, 2 * node)
                    )
                    stack[depth], stack[depth + 1], depth = nearer ^ 1, nearer, depth + 2
                    continue
                for other in range(corners.shape[1]):
                    squared = _to_triangle(x, y, z, corners, node - leaves, other)
                    if squared < found:
                        found, leaf, slot = squared, node, other
        if found < best:
            distances[row] = np.sqrt(found)


@helper
def _to_box(x: float, y: float, z: float, boxes: np.ndarray, node: int) -> float:
    at = np.uint64(node)
    x, y, z = (
        max(boxes[at, 0] - x, x - boxes[at, 3]),
        max(boxes[at, 1] - y, y - boxes[at, 4]),
        max(boxes[at, 2] - z, z - boxes[at, 5]),
    )
    return max(x, 0.0) ** 2 + max(y, 0.0) ** 2 + max(z, 0.0) ** 2


@helper
def _to_triangle(x: float, y: float, z: float, corners: np.ndarray, leaf: int, slot: int) -> float:
    """Squared: to its plane if the point lies within all three edges, and otherwise to the nearest edge."""
    i, j = np.uint64(leaf), np.uint64(slot)
    ax, ay, az = corners[i, j, 0] - x, corners[i, j, 1] - y, corners[i, j, 2] - z
    bx, by, bz = corners[i, j, 3] - x, corners[i, j, 4] - y, corners[i, j, 5] - z
    cx, cy, cz = corners[i, j, 6] - x, corners[i, j, 7] - y, corners[i, j, 8] - z
    nx = (by - ay) * (cz - az) - (bz - az) * (cy - ay)
    ny = (bz - az) * (cx - ax) - (bx - ax) * (cz - az)
    nz = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
    nearest, within, normal = np.inf, True, nx * nx + ny * ny + nz * nz
    for _ in range(3):
        ex, ey, ez = bx - ax, by - ay, bz - az
        length = ex * ex + ey * ey + ez * ez
        within &= nx * (ay * ez - az * ey) + ny * (az * ex - ax * ez) + nz * (ax * ey - ay * ex) >= 0
        within &= normal > 1e-20 * length * length
        along = min(max(-(ax * ex + ay * ey + az * ez) / max(length, 1e-300), 0.0), 1.0)
        nearest = min(nearest, (ax + along * ex) ** 2 + (ay + along * ey) ** 2 + (az + along * ez) ** 2)
        ax, ay, az, bx, by, bz, cx, cy, cz = bx, by, bz, cx, cy, cz, ax, ay, az
    return (ax * nx + ay * ny + az * nz) ** 2 / normal if within else nearest
