"""The largest distance between two surfaces, from an even spread of points on each.

A surface comes in swatches that are loaded one at a time, so that neither need fit in memory.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod.verify.nearest import KdTree, kd_tree, lower_distances

_POINTS_AT_ONCE = 2**20
_DIVISIONS = np.array([1, 2, 3, 4, 6, 9, 14, 22, 32])
"""A triangle is sampled on a grid that divides its edges into one of these numbers of steps."""
_FIRST_GUESSES = 300


class Swatch(NamedTuple):
    bounds: np.ndarray
    """(2, 3) the least and the greatest corner."""
    mesh: Callable[[], Mesh]
    tree: Callable[[], KdTree]

    @staticmethod
    def held(mesh: Mesh) -> "Swatch":
        """All of the mesh's vertices must be in use."""
        bounds = np.reshape(mesh.used_bounds(), (2, 3))
        return Swatch(bounds, lambda: mesh, cache(lambda: kd_tree(mesh)))

    @staticmethod
    def loaded(bounds: np.ndarray, load: Callable[[], Mesh]) -> "Swatch":
        return Swatch(bounds, load, lambda: kd_tree(load(), in_strips=True))


def largest_distance(a: Sequence[Swatch], b: Sequence[Swatch]) -> float:
    """From a point of either surface to the other. It costs least if `b` is the coarser."""
    meshes = a[0].mesh(), b[0].mesh()
    grain = min(float(np.median(_longest_edges(mesh, len(mesh.faces) // 500 + 1))) for mesh in meshes)
    worst = 0.0
    for probes, target in ((a, b), (b, a)):
        for swatch in probes:
            mesh = swatch.mesh()
            if not worst:
                centres = mesh.vertices[mesh.faces[:: len(mesh.faces) // _FIRST_GUESSES + 1]].mean(axis=1)
                worst = farthest(centres, target, 0.0)
            # The distance has no features much smaller than itself, or than the finer surface's triangles.
            for points in _spread(mesh, max(worst / 2, 1.5 * grain, 1e-300)):
                worst = farthest(points, target, worst)
    return worst


def farthest(points: np.ndarray, target: Sequence[Swatch], least: float) -> float:
    """The largest distance from one of the points to the target, or `least` if that is more."""
    if len(target) == 1:
        # A few points tell roughly how far the farthest lies, and then most searches can end early.
        for some in (points[::64], points) if len(points) > 2 * _FIRST_GUESSES else (points,):
            lower_distances(some, target[0].tree(), least, distances := np.full(len(some), np.inf))
            least = max(least, float(distances.max()))
        return least
    boxes = np.array([swatch.bounds for swatch in target])
    reach = 2 * least or float(np.ptp(boxes, axis=1).max()) / 64
    while len(points):
        distances, columns = np.full(len(points), reach), points.T.copy()
        around = (boxes[:, 0] - reach <= columns.max(axis=1)) & (boxes[:, 1] + reach >= columns.min(axis=1))
        for index in around.all(axis=1).nonzero()[0].tolist():
            rows = (distances > least).nonzero()[0]
            for column, low, high in zip(
                columns, boxes[index, 0] - reach, boxes[index, 1] + reach, strict=True
            ):
                rows = rows[((own := column[rows]) >= low) & (own <= high)]
            if len(rows):
                lower_distances(points[rows], target[index].tree(), least, lowered := distances[rows])
                distances[rows] = lowered
        least = float(distances.max(where=distances < reach, initial=least))
        points, reach = points[distances >= reach], 4 * reach
    return least


def _spread(mesh: Mesh, spacing: float) -> Iterator[np.ndarray]:
    """The vertices, each triangle's centre, and a grid over those whose edges are longer than `spacing`."""
    waiting, count = [], 0
    for points in _samples(mesh, spacing):
        waiting.append(points)
        if (count := count + len(points)) >= _POINTS_AT_ONCE:
            yield np.concatenate(waiting)
            waiting, count = [], 0
    if waiting:
        yield np.concatenate(waiting)


def _samples(mesh: Mesh, spacing: float) -> Iterator[np.ndarray]:
    for start in range(0, len(mesh.vertices), _POINTS_AT_ONCE):
        yield mesh.vertices[start : start + _POINTS_AT_ONCE]
    for start in range(0, len(mesh.faces), _POINTS_AT_ONCE // 4):
        some = Mesh(mesh.vertices, mesh.faces[start : start + _POINTS_AT_ONCE // 4])
        kinds = (_DIVISIONS[:-1] * spacing).searchsorted(_longest_edges(some, 1))
        for kind in np.bincount(kinds).nonzero()[0].tolist():
            weights, faces = _weights(int(_DIVISIONS[kind])), some.faces[kinds == kind]
            for own in np.array_split(faces, len(faces) * len(weights) // _POINTS_AT_ONCE + 1):
                yield (weights @ mesh.vertices[own]).reshape(-1, 3)


@cache
def _weights(steps: int) -> np.ndarray:
    """(k, 3) the shares of a triangle's corners in each of its samples."""
    grid = [
        (i, j, steps - i - j) for i in range(steps) for j in range(steps + 1 - i) if i + j > 0 and j < steps
    ]
    return np.array([*grid, *[(steps / 3,) * 3] * bool(steps % 3)]) / steps


def _longest_edges(mesh: Mesh, stride: int) -> np.ndarray:
    a, b, c = (mesh.vertices.take(column, axis=0) for column in mesh.faces[::stride].T)
    ab, bc, ca = (np.einsum("ij,ij->i", edge, edge) for edge in (b - a, c - b, a - c))
    return np.sqrt(np.maximum(np.maximum(ab, bc), ca))
