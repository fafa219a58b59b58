"""Open borders: which of their vertices must stay, and which may merge with a neighbour along the border."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.tree import Tree
from meshlod.geometry.weld import find_border, first_equal


class Border(NamedTuple):
    on_border: np.ndarray
    """(n,) whether each vertex is on an open edge."""
    held: np.ndarray
    """(n,) whether it must stay exactly where it is, because another piece or segment meets it there."""
    edges: np.ndarray
    """(k, 3) int32: the two ends of each open edge, and the third corner of its triangle."""


def border_of(mesh: Tree, held_points: np.ndarray) -> Border:
    """Border vertices at one of the (k, 3) `held_points` are held."""
    on_border = find_border(mesh.mesh)
    held, rows = np.zeros(len(on_border), np.bool_), on_border.nonzero()[0]
    if len(rows) and len(held_points):
        first = first_equal(np.concatenate([held_points, mesh.vertices[rows]]) + 0.0)
        held[rows] = first[len(held_points) :] < len(held_points)
    edges = np.empty((2 * len(rows), 3), np.int32)
    count = 0 if held[rows].all() else _list_edges(mesh.faces, mesh.neighbours, on_border, edges)
    return Border(on_border, held, edges[:count])


@compiled
def _list_edges(faces: np.ndarray, neighbours: np.ndarray, on_border: np.ndarray, edges: np.ndarray) -> int:
    count = 0
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for corner in range(3):
            if neighbours[face, corner] < 0 and on_border[b] and on_border[c] and count < len(edges):
                edges[count, 0], edges[count, 1], edges[count, 2] = b, c, a
                count += 1
            a, b, c = b, c, a
    return count
