"""Hold a decimated level to an error budget, by undoing collapses where it strays too far."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.distance import distance_between
from meshlod.geometry.measure.gaps import survey_gaps
from meshlod.geometry.measure.nearest import SearchTree, as_target, nearest_faces
from meshlod.geometry.measure.peaks import DISTANCE, EXACT_ABOVE
from meshlod.geometry.measure.survey import survey_faces, survey_nodes
from meshlod.geometry.measure.tree import LEFT, RIGHT, Tree, patches
from meshlod.geometry.quantize import Lattice
from meshlod.geometry.simplify.clusters import Clusters, Draft
from meshlod.geometry.vectors import corners_of
from meshlod.geometry.weld import compact
from meshlod.mesh import Mesh

_DEPTHS = (1, 2, 2, 3, 4, 6, *[64] * 14)
"""How many collapses each round undoes at a spot. Most spots need one; a lost branch needs many."""


class Repaired(NamedTuple):
    mesh: Mesh
    """Unsnapped, for the next level to start from."""
    snapped: Mesh
    error: float
    """The two-sided distance from `snapped` to the source."""
    neighbours: np.ndarray
    """Of the triangles of `snapped`."""


def repair(
    draft: Draft, source: Tree, lattice: Lattice, least: float, budget: float, grain: float, *, tight: bool
) -> Repaired:
    """Snap a draft to the lattice, and undo collapses until it lies within `budget` of the source.

    That fails only where the finer level is itself over budget. `least` is a low guess at the final error,
    which speeds up measuring, and `grain` is the size of the source's smallest details. Unless `tight`,
    an error that is well below `least` is only an upper bound.
    """
    level = Clusters(draft, lattice)
    level.keep_something()
    source_errors = np.full(len(source.links), -1, np.float32)  # by patch
    level_errors = np.zeros(len(draft.fine.faces), np.float32)
    stale, within_budget, over_gaps = patches(source, budget / 2), False, 0.0
    for depth in _DEPTHS:
        tree, kept = level.tree, level.kept
        changed = level.face_moved[kept].nonzero()[0]
        lost = survey_nodes(source, stale, tree, least, budget, grain)
        most_lost = _largest(lost)
        least = min(max(least, most_lost), budget)
        added = survey_faces(tree, changed, source, least, budget, grain)
        most_added = _largest(added)
        least = min(max(least, most_added), budget)
        source_errors[stale], level_errors[kept[changed]] = lost[:, DISTANCE], added[:, DISTANCE]
        within_budget = max(most_lost, most_added) <= budget
        if within_budget and draft.is_open:
            # These rows follow those of `stale`, and belong to no patch.
            uncovered, _ = survey_gaps(source, tree, least, budget)
            covering, covering_faces = survey_gaps(tree, source, least, budget)
            lost, added = np.concatenate([lost, uncovered]), np.concatenate([added, covering])
            changed = np.concatenate([changed, covering_faces])
            over_gaps = max(_largest(uncovered), _largest(covering))
            within_budget = over_gaps <= budget
        if within_budget:
            break
        missing, excess = _worst_first(lost, budget), _worst_first(added, budget)
        lost, added = lost[missing, :DISTANCE], added[excess, :DISTANCE]
        if not level.undo(lost, nearest_faces(lost, draft.fine)[1], added, kept[changed[excess]], depth):
            break
        is_stale = np.zeros(len(source.links), np.bool_)
        is_stale[stale[missing[missing < len(stale)]]] = True
        gone = tree.faces.compress(level.face_moved[kept], axis=0)
        _mark_near(tree.vertices, gone, budget, source_errors, as_target(source), is_stale)
        stale = is_stale.nonzero()[0]
    errors = np.concatenate([source_errors, level_errors[level.kept]])
    error = float(errors[errors.argmax()])
    # Distances far above the budget were cut short, and those well below the largest seen are only bounds.
    if not within_budget or (tight and error <= 1.001 * EXACT_ABOVE * least):
        error = distance_between(source, level.tree, least / 4, grain)
        if draft.is_open and error:
            pairs = (source, level.tree), (level.tree, source)
            over_gaps = max(_largest(survey_gaps(*pair, error, np.inf)[0]) for pair in pairs)
    error = max(error, over_gaps)
    return Repaired(
        level.unsnapped(), compact(level.tree.vertices, level.tree.faces), error, level.tree.neighbours
    )


def _largest(survey: np.ndarray) -> float:
    # For a small mesh, `argmax` is several times quicker to call than `max`.
    return float(survey[survey[:, DISTANCE].argmax(), DISTANCE]) if len(survey) else 0.0


def _worst_first(survey: np.ndarray, budget: float) -> np.ndarray:
    """The rows of a survey that are over budget, the farthest first."""
    rows = (survey[:, DISTANCE] > budget).nonzero()[0]
    return rows[(-survey[rows, DISTANCE]).argsort(kind="stable")] if len(rows) > 1 else rows


@compiled
def _mark_near(
    points: np.ndarray,
    faces: np.ndarray,
    budget: float,
    errors: np.ndarray,
    source: SearchTree,
    marked: np.ndarray,
) -> None:
    """Mark the patches whose distance may have been measured to one of these triangles."""
    links, boxes, stack = source.links, source.boxes, source.stack
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        low = min(min(a[0], b[0]), c[0]), min(min(a[1], b[1]), c[1]), min(min(a[2], b[2]), c[2])
        high = max(max(a[0], b[0]), c[0]), max(max(a[1], b[1]), c[1]), max(max(a[2], b[2]), c[2])
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            x = max(max(boxes[node, 0] - high[0], low[0] - boxes[node, 3]), 0.0)
            y = max(max(boxes[node, 1] - high[1], low[1] - boxes[node, 4]), 0.0)
            z = max(max(boxes[node, 2] - high[2], low[2] - boxes[node, 5]), 0.0)
            # Less a margin for the boxes' float32.
            gap = np.sqrt(x * x + y * y + z * z) - 1e-6 * (budget + max(max(high[0], high[1]), high[2]))
            if errors[node] >= 0:
                marked[node] |= gap <= errors[node]
            elif gap <= budget:
                stack[depth], stack[depth + 1] = links[node, LEFT], links[node, RIGHT]
                depth += 2
