"""Quadrics: for each vertex, the summed squared distance from a point to the planes that it stands for.

A quadric is `x.A.x + 2 b.x + c`, with `x` counted from its own vertex so that no digits are lost far from
the origin. An array of them is (n, COLUMNS): the six entries of A, then b, c and the number of planes.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Point, corners_of, cross, dot, minus, plus, point_at, times
from meshlod.mesh import Mesh

COLUMNS = 11
_B, _C, WEIGHT = 6, 9, 10
_DAMPING = 0.01
"""The pull of a merged vertex towards the mean of its parts, which decides where the planes do not."""
_BORDER_WEIGHT = 6.0
"""A border's plane counts as much as all the triangles around an ordinary vertex."""

Symmetric = tuple[float, float, float, float, float, float]
"""xx, xy, xz, yy, yz, zz"""


def quadrics_of(mesh: Mesh, border_edges: np.ndarray) -> np.ndarray:
    """Each vertex gets the planes of its triangles, and a plane that stands upright on each border edge.

    `border_edges` is (k, 3): an edge's two ends, and the third corner of its triangle.
    """
    quadrics = np.zeros((len(mesh.vertices), COLUMNS))
    _add_planes(mesh.vertices, mesh.faces, border_edges, quadrics)
    return quadrics


@helper
def add_plane(quadrics: np.ndarray, vertex: int, normal: Point, weight: float) -> None:
    """Add a plane through the vertex. `normal` has any length but 0."""
    row, (x, y, z) = np.uint32(vertex), normal
    u, v, w = times(normal, weight / dot(normal, normal))
    for column, value in enumerate((u * x, u * y, u * z, v * y, v * z, w * z)):
        quadrics[row, column] += value
    quadrics[row, WEIGHT] += weight


@helper
def best_place(points: np.ndarray, quadrics: np.ndarray, kept: int, gone: int) -> tuple[Point, float]:
    """The move from `kept` to where the two vertices would best merge, and the squared distances there."""
    step = minus(point_at(points, gone), point_at(points, kept))
    matrix, linear, constant = _sum(quadrics, kept, gone, step)
    weight = quadrics[np.uint32(kept), WEIGHT] + quadrics[np.uint32(gone), WEIGHT] + 1e-9
    mean = times(step, quadrics[np.uint32(gone), WEIGHT] / weight)
    move = minus(mean, _solve(matrix, _DAMPING * weight, plus(_apply(matrix, mean), linear)))
    return move, dot(move, _apply(matrix, move)) + 2 * dot(linear, move) + constant


@helper
def cost_in_place(points: np.ndarray, quadrics: np.ndarray, kept: int, gone: int) -> float:
    """The summed squared distances if `gone` moves onto `kept`."""
    return _sum(quadrics, kept, gone, minus(point_at(points, gone), point_at(points, kept)))[2]


@helper
def steepness(quadrics: np.ndarray, a: int, b: int, step: Point) -> float:
    """A quick guess at the cost of merging two vertices `step` apart: how far that leads off their planes."""
    return dot(step, plus(_apply(_read(quadrics, a)[0], step), _apply(_read(quadrics, b)[0], step)))


@helper
def merge(points: np.ndarray, quadrics: np.ndarray, kept: int, gone: int, move: Point) -> None:
    """Give `kept` the planes of both vertices, and move it."""
    row, here = np.uint32(kept), point_at(points, kept)
    matrix, linear, constant = _sum(quadrics, kept, gone, minus(point_at(points, gone), here))
    pushed = _apply(matrix, move)
    for column, value in enumerate(matrix + plus(linear, pushed)):
        quadrics[row, column] = value
    quadrics[row, _C] = dot(move, pushed) + 2 * dot(linear, move) + constant
    quadrics[row, WEIGHT] += quadrics[np.uint32(gone), WEIGHT]
    points[row, 0], points[row, 1], points[row, 2] = plus(here, move)


@helper
def _sum(quadrics: np.ndarray, kept: int, gone: int, step: Point) -> tuple[Symmetric, Point, float]:
    """A, b and c of both quadrics together, counted from `kept`. `gone` lies `step` away."""
    (a, b, c), (d, e, f) = _read(quadrics, kept), _read(quadrics, gone)
    pushed = _apply(d, step)
    matrix = a[0] + d[0], a[1] + d[1], a[2] + d[2], a[3] + d[3], a[4] + d[4], a[5] + d[5]
    return matrix, minus(plus(b, e), pushed), c + f + dot(step, pushed) - 2 * dot(e, step)


@helper
def _read(q: np.ndarray, vertex: int) -> tuple[Symmetric, Point, float]:
    row = np.uint32(vertex)
    matrix = q[row, 0], q[row, 1], q[row, 2], q[row, 3], q[row, 4], q[row, 5]
    return matrix, (q[row, _B], q[row, _B + 1], q[row, _B + 2]), q[row, _C]


@helper
def _apply(matrix: Symmetric, vector: Point) -> Point:
    xx, xy, xz, yy, yz, zz = matrix
    return dot((xx, xy, xz), vector), dot((xy, yy, yz), vector), dot((xz, yz, zz), vector)


@helper
def _solve(matrix: Symmetric, damping: float, right: Point) -> Point:
    """The x for which (matrix + damping * identity) x = right."""
    xx, xy, xz, yy, yz, zz = matrix
    xx, yy, zz = xx + damping, yy + damping, zz + damping
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    adjugate = a, b, c, xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    return times(_apply(adjugate, right), 1 / (xx * a + xy * b + xz * c))


@compiled
def _add_planes(points: np.ndarray, faces: np.ndarray, edges: np.ndarray, quadrics: np.ndarray) -> None:
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        if dot(normal, normal) > 0:
            for corner in range(3):
                add_plane(quadrics, faces[face, corner] + 0, normal, 1.0)
            continue
        # A triangle that is a line has no plane. Without these, removing it would seem to cost nothing.
        for corner in range(3):
            for normal in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
                add_plane(quadrics, faces[face, corner] + 0, normal, 0.1)
    for edge in range(len(edges)):
        a, b, c = corners_of(points, edges, edge)
        normal = cross(cross(minus(b, a), minus(c, a)), minus(b, a))
        if dot(normal, normal) > 0:
            for end in range(2):
                add_plane(quadrics, edges[edge, end] + 0, normal, _BORDER_WEIGHT)
