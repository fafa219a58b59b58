"""How sharply a surface bends from one triangle to the next, which tells how far it can be simplified."""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.tree import Tree
from meshlod.geometry.vectors import corners_of, cross, dot, minus, plus, times, unit

_SAMPLE = 256


def typical_bend(tree: Tree) -> float:
    """How far the middle of a triangle's neighbour lies off its plane: the upper quartile of a sample."""
    bends = np.empty(min(len(tree.faces), _SAMPLE))
    _sample_bends(tree, bends)
    bends.sort()
    return float(bends[3 * len(bends) // 4])


@compiled
def _sample_bends(tree: Tree, bends: np.ndarray) -> None:
    for row in range(len(bends)):
        face = row * len(tree.faces) // len(bends)
        other = max(max(tree.neighbours[face, 0], tree.neighbours[face, 1]), tree.neighbours[face, 2]) + 0
        a, b, c = corners_of(tree.vertices, tree.faces, face)
        p, q, r = corners_of(tree.vertices, tree.faces, other if other >= 0 else face)
        middle = times(plus(plus(p, q), r), 1 / 3)
        bends[row] = abs(dot(unit(cross(minus(b, a), minus(c, a))), minus(middle, a)))
