"""Find where one surface, the probe, reaches over a hole or a notch in another, the target.

Beside an open border the distance rises as steeply as it can, so a survey's samples can fall on either side
of a small hole. Here samples start just outside each of the target's border edges, and climb from there.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.nearest import SearchTree, as_target, search
from meshlod.geometry.measure.peaks import DISTANCE, note
from meshlod.geometry.measure.tree import Tree
from meshlod.geometry.vectors import (
    Point,
    apart,
    corners_of,
    cross,
    dot,
    minus,
    plus,
    point_at,
    share_along,
    times,
    unit,
)

_PROMISING = 0.6
"""A sample climbs only if it starts above this share of the largest distance that is known."""
_MOST_STARTS = 16
_TRIALS = 24
_COSINE, _SINE = -0.7374, 0.6755
"""Of the golden angle. Turning by it tries all directions evenly, with no library's rounding involved."""


def survey_gaps(probe: Tree, target: Tree, largest: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a point of `probe` and its distance from `target`, and the triangle that each lies on.

    Only points that are farther than `largest` are given. A climb ends once it is beyond `most`.
    """
    is_open = target.neighbours < 0
    # A loose triangle encloses no hole, and a heap of them is very slow to search.
    edges = (is_open & ~is_open.all(axis=1, keepdims=True)).reshape(-1).nonzero()[0]
    worst, faces = np.zeros((len(edges), DISTANCE + 1)), np.zeros(len(edges), np.int64)
    _climb(as_target(probe), as_target(target), edges, largest, most, worst, faces)
    found = worst[:, DISTANCE] > largest
    return worst[found], faces[found]


@compiled
def _climb(
    probe: SearchTree,
    target: SearchTree,
    edges: np.ndarray,
    largest: float,
    most: float,
    worst: np.ndarray,
    faces: np.ndarray,
) -> None:
    """An edge is three times its triangle's row, plus the corner opposite it."""
    on = probe_leaf = target_leaf = len(edges) * 0  # a literal 0 would compile the search once more
    promising = (_PROMISING * largest) ** 2
    for row in range(len(edges)):
        near, corner = divmod(edges[row], 3)
        apex = point_at(target.vertices, target.faces[near, corner])
        start = point_at(target.vertices, target.faces[near, (corner + 1) % 3])
        along = minus(point_at(target.vertices, target.faces[near, (corner + 2) % 3]), start)
        outward = unit(cross(along, cross(minus(start, apex), along)))
        starts = int(min(np.sqrt(dot(along, along)) / (1.5 * largest) + 1, _MOST_STARTS))
        for index in range(starts):
            top = trial = plus(plus(start, times(along, (index + 0.5) / starts)), times(outward, largest))
            best, step, x, y = promising, largest / 2, 1.0, 0.0
            for _ in range(_TRIALS):
                _, on, probe_leaf = search(trial, 0.0, on, probe_leaf, probe)
                a, b, c = corners_of(probe.vertices, probe.faces, on)
                sample = _nearest_on(trial, a, b, c)
                squared, near, target_leaf = search(sample, best, near, target_leaf, target)
                if squared > best:
                    top, best = sample, squared
                    faces[row] = on if np.sqrt(best) > worst[row, DISTANCE] else faces[row]
                    note(worst, row, top, np.sqrt(best))
                else:
                    step, x, y = 0.87 * step, _COSINE * x - _SINE * y, _SINE * x + _COSINE * y
                if best == promising or best > most * most:
                    break
                forward = unit(minus(b, a))
                sideways = unit(cross(forward, cross(minus(c, a), forward)))
                trial = plus(top, plus(times(forward, step * x), times(sideways, step * y)))


@helper
def _nearest_on(point: Point, a: Point, b: Point, c: Point) -> Point:
    """The point of the triangle abc that is nearest to `point`."""
    normal, nearest, is_over = unit(cross(minus(b, a), minus(c, a))), a, True
    for _ in range(3):
        edge, offset = minus(b, a), minus(point, a)
        is_over &= dot(cross(edge, offset), normal) > 0
        on_edge = plus(a, times(edge, share_along(dot(offset, edge), dot(edge, edge))))
        nearest = on_edge if apart(point, on_edge) < apart(point, nearest) else nearest
        a, b, c = b, c, a
    return minus(point, times(normal, dot(minus(point, a), normal))) if is_over else nearest
