"""The record of a decimation: which vertices were merged, in what order, so that each merge can be undone."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.simplify.borders import Border
from meshlod.mesh import Mesh


class Decimated(NamedTuple):
    """A mesh after some edge collapses. Vertices keep their numbers, and those that are gone stay unused."""

    mesh: Mesh
    merges: np.ndarray
    """(k, 2) int32: the vertex that was kept and the one that went, for each collapse in order."""

    @staticmethod
    def untouched(mesh: Mesh) -> "Decimated":
        return Decimated(mesh, np.empty((0, 2), np.int32))


class Forest(NamedTuple):
    """Its first nodes are the mesh's vertices. Each later node is the merger of two earlier ones."""

    parent: np.ndarray
    """(nodes,) the node that each was merged into, or -1."""
    children: np.ndarray
    """(nodes, 2), and -1 for a vertex."""
    positions: np.ndarray
    """(nodes, 3). A root is where the decimator put it, and any other node at the mean of its vertices."""
    held: np.ndarray
    """(nodes,) whether a node is a vertex that must stay exactly where it is. Those are never merged."""


def grow_forest(vertices: np.ndarray, border: Border, decimated: Decimated) -> Forest:
    """`vertices` and `border` describe the mesh before the collapses."""
    count, total = len(vertices), len(vertices) + len(decimated.merges)
    parent, children, positions = (
        np.empty(total, np.int32),
        np.empty((total, 2), np.int32),
        np.empty((total, 3)),
    )
    held = np.zeros(total, np.bool_)
    positions[:count], held[:count] = vertices, border.held
    scratch = np.empty(count, np.int32), np.empty(total, np.int32)
    forest = Forest(parent, children, positions, held)
    _grow(decimated.merges, decimated.mesh.vertices, border.on_border, *scratch, forest)
    return forest


@compiled
def _grow(
    merges: np.ndarray,
    placed: np.ndarray,
    on_border: np.ndarray,
    latest: np.ndarray,
    sizes: np.ndarray,
    forest: Forest,
) -> None:
    """`latest` follows each vertex to its newest node, and `sizes` counts the vertices below each node."""
    parent, children, positions, _ = forest
    for vertex in range(len(latest)):
        latest[vertex], sizes[vertex] = vertex, 1
        parent[vertex] = children[vertex, 0] = children[vertex, 1] = -1
    for row in range(len(merges)):
        node, kept, gone = len(latest) + row, latest[merges[row, 0]], latest[merges[row, 1]]
        parent[kept] = parent[gone] = latest[merges[row, 0]] = node
        parent[node], children[node, 0], children[node, 1] = -1, kept, gone
        sizes[node] = sizes[kept] + sizes[gone]
        # A vertex on a border never moves: others collapse onto it.
        share = 0.0 if on_border[merges[row, 0]] else sizes[gone] / sizes[node]
        for axis in range(3):
            positions[node, axis] = positions[kept, axis] + share * (
                positions[gone, axis] - positions[kept, axis]
            )
    for vertex in range(len(latest)):
        if parent[latest[vertex]] < 0:
            for axis in range(3):
                positions[latest[vertex], axis] = placed[vertex, axis]
