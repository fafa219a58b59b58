"""Find where one surface, the probe, lies farthest from another, the target.

Only the largest distance matters. So a query stops at any triangle that is well within the largest distance
seen so far, which gives an upper bound, and only the few points near the maximum get their exact distance.
A survey narrows down in four passes: whole nodes of the probe's tree, the corners of its triangles, a grid
of samples inside them, and last a closer look at the triangles that may hold the maximum.
"""

import threading
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.nearest import STACK_DEPTH, SearchTree, as_target, search
from meshlod.geometry.measure.peaks import (
    DISTANCE,
    EXACT_ABOVE,
    CornerDistances,
    Halves,
    note,
    peak_scratch,
    refine_peaks,
)
from meshlod.geometry.measure.screening import Walkers, screen_insides, screening_scratch
from meshlod.geometry.measure.tree import LEFT, RIGHT, Tree, ball_around
from meshlod.geometry.vectors import apart, point_at


class SurveyScratch(NamedTuple):
    waiting: np.ndarray
    """A stack of the probe's nodes."""
    listed: np.ndarray
    """The triangles still in question, each with its row of the result."""
    corners: CornerDistances
    samples: Walkers
    halves: Halves


class _KeptScratch(threading.local):
    """What has the same size in every survey."""

    def __init__(self) -> None:
        self.waiting, self.samples, self.halves = (
            np.empty(STACK_DEPTH, np.int64),
            screening_scratch(),
            peak_scratch(),
        )


_kept = _KeptScratch()


def survey_nodes(
    probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float, grain: float
) -> np.ndarray:
    """For each chosen node of `probe`, a row with its farthest point from `target` and that distance.

    The largest distance is assumed to be `least` or more, so one that is well below is only an upper bound.
    A node that has a point beyond `most` gets such a point, but not always its farthest. Details as small
    as `grain` are looked for even where the target's triangles are larger.
    """
    worst = np.zeros((len(chosen), DISTANCE + 1))
    listed = np.empty((len(probe.faces), 2), np.int32)
    corners = CornerDistances(np.empty(len(probe.vertices), np.int32), np.empty(len(probe.vertices)))
    scratch = SurveyScratch(_kept.waiting, listed, corners, _kept.samples, _kept.halves)
    _survey(probe, chosen, as_target(target), least, most, grain, scratch, worst)
    return worst


def survey_faces(
    probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float, grain: float
) -> np.ndarray:
    """The same as `survey_nodes`, for chosen triangles."""
    return survey_nodes(Tree(*probe[:3], probe.links[:0], probe.boxes), chosen, target, least, most, grain)


@compiled
def _survey(
    probe: Tree,
    chosen: np.ndarray,
    target: SearchTree,
    largest: float,
    most: float,
    grain: float,
    scratch: SurveyScratch,
    worst: np.ndarray,
) -> None:
    waiting, listed, corners, samples, halves = scratch
    count, largest = _list_faces(probe, chosen, target, largest, most, waiting, listed, worst)
    largest = _measure_corners(probe, listed[:count], target, largest, most, corners, worst)
    count = screen_insides(probe, listed[:count], target, largest, most, grain, corners, samples, worst)
    refine_peaks(probe, listed[:count], target, largest, most, grain, corners, halves, worst)


@helper
def _list_faces(
    probe: Tree,
    chosen: np.ndarray,
    target: SearchTree,
    largest: float,
    most: float,
    waiting: np.ndarray,
    listed: np.ndarray,
    worst: np.ndarray,
) -> tuple[int, float]:
    """Against a coarse level, one query at a small node's centre settles all the triangles in the node."""
    links, boxes = probe.links, probe.boxes
    count = face = leaf = len(chosen) * 0  # a literal 0 would compile the search once more
    asked, answer = (np.inf, 0.0, 0.0), 0.0
    for row in range(len(chosen)):
        if not len(links):
            listed[count, 0], listed[count, 1] = chosen[row], row
            count += 1
            continue
        waiting[0], depth = chosen[row], 1
        while depth and worst[row, DISTANCE] <= 2 * most:
            depth -= 1
            node, enough = waiting[depth], EXACT_ABOVE * largest
            centre, radius = ball_around(boxes, node)
            if radius <= 0.6 * enough:
                reach = np.sqrt(apart(centre, asked)) + radius
                if not (answer + reach <= enough or answer - reach > most):
                    squared, face, leaf = search(centre, (enough - radius) ** 2, face, leaf, target)
                    asked, answer, reach = centre, np.sqrt(squared), radius
                if answer - reach > most:
                    note(worst, row, centre, answer - reach)
                    continue
                if (
                    answer + reach <= (largest if radius < 0.1 * largest else enough)
                    or radius < 0.02 * largest
                ):
                    note(worst, row, centre, answer + reach)
                    continue
            if links[node, LEFT] >= 0:
                waiting[depth], waiting[depth + 1] = links[node, RIGHT], links[node, LEFT]
                depth += 2
                continue
            for own in range(~links[node, LEFT], links[node, RIGHT]):
                listed[count, 0], listed[count, 1] = own, row
                count += 1
        largest = min(max(largest, worst[row, DISTANCE]), most)
    return count, largest


@helper
def _measure_corners(
    probe: Tree,
    listed: np.ndarray,
    target: SearchTree,
    largest: float,
    most: float,
    corners: CornerDistances,
    worst: np.ndarray,
) -> float:
    """Fill in `corners`: by vertex, a near triangle of the target and the distance to it."""
    points, faces, (near, distances) = probe.vertices, probe.faces, corners
    for unseen in range(len(near)):
        near[unseen] = -1
    start = leaf = len(listed) * 0
    for item in range(len(listed)):
        face, row = np.uint32(listed[item, 0]), np.uint32(listed[item, 1])
        if worst[row, DISTANCE] > 2 * most:
            continue
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        if min(min(near[a], near[b]), near[c]) < 0:
            # A corner that is known gives the others their start, on the right side of a thin part.
            known = max(max(near[a], near[b]), near[c]) + 0
            start = known if known >= 0 else start
            for corner in range(3):
                vertex = np.uint32(faces[face, corner])
                if near[vertex] < 0:
                    enough = EXACT_ABOVE * largest
                    squared, start, leaf = search(point_at(points, vertex), enough**2, start, leaf, target)
                    near[vertex], distances[vertex] = start, np.sqrt(squared)
        far = max(max(distances[a], distances[b]), distances[c])
        if far > EXACT_ABOVE * largest:
            vertex = a if distances[a] == far else b if distances[b] == far else c
            note(worst, row, point_at(points, vertex), far)
            largest = min(max(largest, far), most)
        worst[row, DISTANCE] = max(worst[row, DISTANCE], far)
    return largest
