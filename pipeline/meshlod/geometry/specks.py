"""Put many tiny meshes on their lattices in one pass, as `choose_grid` and `cut` would one at a time."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.cut import is_flat
from meshlod.geometry.grid import CELL, MARGIN, OFFSET, ORIGIN, STEPS_ACROSS, fit_axes
from meshlod.geometry.sizes import SAMPLED_TRIANGLES
from meshlod.geometry.vectors import corners_of, cross, dot, longest_edge, minus
from meshlod.meshes import Meshes

_USUAL_LENGTHS = 1e-20, 1e20
"""Nanometres. Anything else may be beyond the format, which is not decided here."""


class Specks(NamedTuple):
    """A row for each mesh. One that needs more than rounding into a single cell is not `done`."""

    done: np.ndarray
    bounds: np.ndarray
    """(n, 2, 3) the least and the greatest corner."""
    axes: np.ndarray
    """(n, 3, 3) as `fit_axes` gives them."""
    displacements: np.ndarray
    points: np.ndarray
    """Lattice integers, in the rows of the meshes' vertices."""


def place_specks(meshes: Meshes, widest: np.ndarray, most: int, bits: int, longest_step: float) -> Specks:
    """Leaves out each mesh whose extent is `widest` or more, or that has more than `most` triangles."""
    count = len(widest)
    specks = Specks(
        np.zeros(count, np.bool_),
        np.zeros((count, 2, 3)),
        np.zeros((count, 3, 3)),
        np.zeros(count),
        np.zeros(meshes.vertices.shape, np.uint32),
    )
    kinds = np.float64, np.int32, np.int64, np.int64
    meshes = Meshes(
        *(np.require(array, kind, ("C", "W", "A")) for array, kind in zip(meshes, kinds, strict=True))
    )
    _place(meshes, widest, most, 2**bits - 1, longest_step, np.empty((SAMPLED_TRIANGLES, 3, 3)), specks)
    return specks


@compiled
def _place(
    meshes: Meshes,
    widest: np.ndarray,
    most: int,
    top: int,
    longest_step: float,
    corners: np.ndarray,
    specks: Specks,
) -> None:
    for mesh in range(len(widest)):
        first, end = meshes.vertex_starts[mesh], meshes.vertex_starts[mesh + 1]
        vertices, points = meshes.vertices[first:end], specks.points[first:end]
        faces = meshes.faces[meshes.face_starts[mesh] : meshes.face_starts[mesh + 1]]
        low, high, axes = specks.bounds[mesh, 0], specks.bounds[mesh, 1], specks.axes[mesh]
        if not (0 < len(faces) <= most and _find_bounds(vertices, faces, low, high)):
            continue
        extent = max(max(high[0] - low[0], high[1] - low[1]), high[2] - low[2])
        size, largest = MARGIN * extent, top * longest_step
        if not (_USUAL_LENGTHS[0] < extent < widest[mesh] and size <= largest):
            continue
        sampled = _sample_if_plain(vertices, faces, size, top, corners)
        if sampled > 0:
            fit_axes(corners[:sampled], low, high, size, largest, top, axes)
            specks.displacements[mesh] = moved = _round(vertices, faces, axes, top, points)
            specks.done[mesh] = moved >= 0


@helper
def _find_bounds(vertices: np.ndarray, faces: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Of the vertices in use. False if an index or a coordinate is out of range."""
    for row in range(len(vertices)):
        if not abs(vertices[row, 0]) + abs(vertices[row, 1]) + abs(vertices[row, 2]) < _USUAL_LENGTHS[1]:
            return False
    for axis in range(3):
        low[axis], high[axis] = np.inf, -np.inf
        for corner in range(3 * len(faces)):
            vertex = faces[corner // 3, corner % 3]
            if not 0 <= vertex < len(vertices):
                return False
            value = vertices[vertex, axis] + 0.0
            low[axis], high[axis] = min(low[axis], value), max(high[axis], value)
    return True


@helper
def _sample_if_plain(
    vertices: np.ndarray, faces: np.ndarray, size: float, top: int, corners: np.ndarray
) -> int:
    """Sample triangles as `sizes_of` does. Gives 0 if they might call for a cell of another `size`."""
    stride, area = -(-len(faces) // SAMPLED_TRIANGLES), 0.0
    for face in range(len(faces)):
        a, b, c = corners_of(vertices, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        doubled, row = np.sqrt(dot(normal, normal)), face // stride
        area += doubled / 2
        if not top * (doubled / longest_edge(a, b, c)) / STEPS_ACROSS > size:
            return 0
        for axis in range(3 if face == row * stride else 0):
            corners[row, 0, axis], corners[row, 1, axis], corners[row, 2, axis] = a[axis], b[axis], c[axis]
    return -(-len(faces) // stride) if area < 255 * size * size else 0


@helper
def _round(vertices: np.ndarray, faces: np.ndarray, axes: np.ndarray, top: int, points: np.ndarray) -> float:
    """The farthest that a vertex moves, or -1 if one reaches a wall or a triangle would not be drawn."""
    farthest = 0.0
    for face in range(len(faces)):
        for corner in range(3):
            vertex, moved = faces[face, corner], 0.0
            for axis in range(3):
                step = axes[CELL, axis] * (1 / top)
                value = (vertices[vertex, axis] - (axes[ORIGIN, axis] + axes[OFFSET, axis])) / step
                if not 0.01 < value < top - 0.01:
                    return -1.0
                points[vertex, axis] = np.rint(value)
                moved += ((np.rint(value) - value) * step) ** 2
            farthest = max(farthest, moved)
        if is_flat(points, faces, face):
            return -1.0
    return np.sqrt(farthest)
