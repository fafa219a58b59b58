"""A summary of a mesh's sizes, from which its grid is chosen. The summaries of its tiles can be added up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.order import bounds
from meshlod.geometry.vectors import apart, corners_of, cross, dot, longest_edge, minus
from meshlod.mesh import Mesh

SAMPLED_TRIANGLES = 256


class Sizes(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    triangles: int
    squared_edges: float
    """The sum of each triangle's longest edge, squared."""
    area: float
    area_lengths: float
    """The sum of each triangle's area times its longest edge."""
    corners: np.ndarray
    """(k, 3, 3) a few hundred of the triangles."""
    heights: np.ndarray
    """(k,) their heights above their longest edges, ascending."""
    points: np.ndarray
    """(p, 3) a corner of every so many triangles, which shows where they crowd."""

    @property
    def extent(self) -> float:
        return max((self.high - self.low).tolist())

    @property
    def typical_height(self) -> float:
        """The median height, or infinity if most triangles are lines."""
        return float(self.heights[len(self.heights) // 2]) or math.inf

    @property
    def mean_length(self) -> float:
        """The longest edge of the triangle under an average point of the surface."""
        return self.area_lengths / self.area if self.area else 0.0


def sizes_of(mesh: Mesh, every: int) -> Sizes:
    """`points` gets a corner of one triangle in `every`. All vertices must be in use."""
    stride = -(-len(mesh.faces) // SAMPLED_TRIANGLES)
    count = -(-len(mesh.faces) // stride)
    corners, heights = np.empty((count, 3, 3)), np.empty(count)
    sums = _measure(mesh.vertices, mesh.faces, stride, corners, heights)
    heights.sort()
    points = mesh.vertices.take(mesh.faces[::every, 0], axis=0)
    return Sizes(*bounds(mesh.vertices), len(mesh.faces), *sums, corners, heights, points)


def add_sizes(tiles: Sequence[Sizes]) -> Sizes:
    if len(tiles) == 1:
        return tiles[0]
    low, high, triangles, squared_edges, area, area_lengths, corners, heights, points = zip(
        *tiles, strict=True
    )
    return Sizes(
        np.min(low, axis=0),
        np.max(high, axis=0),
        sum(triangles),
        math.fsum(squared_edges),
        math.fsum(area),
        math.fsum(area_lengths),
        np.concatenate(corners),
        np.sort(np.concatenate(heights)),
        np.concatenate(points),
    )


def grain_of(mesh: Mesh) -> float:
    """A typical edge length. It tells the size of a source's details after its flat regions are merged."""
    return _typical_length(mesh, 3, 0.75)


def median_edge(mesh: Mesh) -> float:
    return _typical_length(mesh, 1, 0.5)


def _typical_length(mesh: Mesh, edges: int, quantile: float) -> float:
    """Of the longest among the first `edges` edges of each sampled triangle."""
    stride = len(mesh.faces) // 64 + 1
    squares = np.zeros(-(-len(mesh.faces) // stride))
    _sample_lengths(mesh.vertices, mesh.faces, stride, edges, squares)
    squares.sort()
    return math.sqrt(squares[int(quantile * len(squares))])


@compiled
def _sample_lengths(
    points: np.ndarray, faces: np.ndarray, stride: int, edges: int, squares: np.ndarray
) -> None:
    for row in range(len(squares)):
        a, b, c = corners_of(points, faces, row * stride)
        for _ in range(edges):
            squares[row], a, b, c = max(squares[row], apart(a, b)), b, c, a


@compiled
def _measure(
    points: np.ndarray, faces: np.ndarray, stride: int, corners: np.ndarray, heights: np.ndarray
) -> tuple[float, float, float]:
    squared_edges = area = area_lengths = 0.0
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        normal, longest = cross(minus(b, a), minus(c, a)), longest_edge(a, b, c)
        squared_edges += longest * longest
        own = np.sqrt(dot(normal, normal)) / 2
        area, area_lengths = area + own, area_lengths + own * longest
    for row in range(len(heights)):
        a, b, c = corners_of(points, faces, row * stride)
        normal = cross(minus(b, a), minus(c, a))
        heights[row] = np.sqrt(dot(normal, normal)) / longest_edge(a, b, c)
        for axis in range(3):
            corners[row, 0, axis], corners[row, 1, axis], corners[row, 2, axis] = a[axis], b[axis], c[axis]
    return squared_edges, area, area_lengths
