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
    """(n,) whether it must stay exactly where it is, as where another tile or segment meets it."""
    edges: np.ndarray
    """(k, 3) int32: the two ends of each open edge that can change, and the third corner of its triangle."""


def border_of(mesh: Tree, held_points: np.ndarray) -> Border:
    """Border vertices at one of the (k, 3) `held_points` are held."""
    on_border = find_border(mesh.mesh)
    held, rows = np.zeros(len(on_border), np.bool_), on_border.nonzero()[0]
    if len(rows) and len(held_points):
        first = first_equal(np.concatenate([held_points, mesh.vertices[rows]]) + 0.0)
        held[rows] = first[len(held_points) :] < len(held_points)
    edges = np.empty((2 * len(rows), 3), np.int32)
    if not len(rows):
        return Border(on_border, held, edges)
    ends = np.zeros(len(held), np.int32)
    return Border(
        on_border, held, edges[: _list_edges(mesh.faces, mesh.neighbours, on_border, ends, held, edges)]
    )


@compiled
def _list_edges(
    faces: np.ndarray,
    neighbours: np.ndarray,
    on_border: np.ndarray,
    ends: np.ndarray,
    held: np.ndarray,
    edges: np.ndarray,
) -> int:
    """Also holds the vertices at which borders meet or branch."""
    for face in range(len(faces)):
        for corner in range(3):
            b, c = faces[face, (corner + 1) % 3], faces[face, (corner + 2) % 3]
            if neighbours[face, corner] < 0 and on_border[b] and on_border[c]:
                ends[b], ends[c] = ends[b] + 1, ends[c] + 1
    for vertex in range(len(held)):
        held[vertex] |= on_border[vertex] and ends[vertex] != 2
    count = 0
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for corner in range(3):
            if neighbours[face, corner] < 0 and on_border[b] and on_border[c] and not (held[b] and held[c]):
                edges[count, 0], edges[count, 1], edges[count, 2] = b, c, a
                count += 1
            a, b, c = b, c, a
    return count
