"""Arithmetic on single points, for compiled loops. Tuples stay in registers, where array rows would not."""

import numpy as np

from meshlod.compiled import helper

Point = tuple[float, float, float]
Index = int | np.integer


@helper
def point_at(points: np.ndarray, row: Index) -> Point:
    at = np.uint32(row)  # a signed index would be checked for counting from the end
    return points[at, 0], points[at, 1], points[at, 2]


@helper
def corners_of(points: np.ndarray, faces: np.ndarray, face: Index) -> tuple[Point, Point, Point]:
    row = np.uint32(face)
    return (
        point_at(points, faces[row, 0]),
        point_at(points, faces[row, 1]),
        point_at(points, faces[row, 2]),
    )


@helper
def minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def plus(a: Point, b: Point) -> Point:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def times(a: Point, factor: float) -> Point:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def between(a: Point, b: Point) -> Point:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2


@helper
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def unit(a: Point) -> Point:
    """Scaled to length 1. A zero vector stays zero."""
    return times(a, 1 / np.sqrt(dot(a, a) + 1e-300))


@helper
def share_along(along: float, edge: float) -> float:
    """Where an edge is nearest to a point, from 0 to 1, given the products offset.edge and edge.edge."""
    return min(max(along / (edge + 1e-300), 0.0), 1.0)


@helper
def apart(a: Point, b: Point) -> float:
    """The squared distance."""
    step = minus(a, b)
    return dot(step, step)


@helper
def longest_edge(a: Point, b: Point, c: Point) -> float:
    return np.sqrt(max(max(apart(a, b), apart(b, c)), apart(c, a)))
