"""How far one surface strays from another, inside its triangles as well as at their corners.

Only the largest distance matters. So a query stops at any triangle well within the largest seen so far,
which gives an upper bound, and only the few points near the maximum get their exact distance.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.nearest import STACK_DEPTH, nearest_faces, search
from meshlod.geometry.order import bounds, sort_mesh
from meshlod.geometry.tree import LEFT, RIGHT, Tree, build_tree, leaves
from meshlod.geometry.vectors import Point, apart, between, corners_of, longest_edge, point_at
from meshlod.mesh import Mesh

DISTANCE = 3
"""A survey's rows hold a position and then its distance."""
_FACE, _LEAF = 4, 5
"""Rows in use during a survey also say where in the target that distance was found."""

EXACT_ABOVE = 0.78
"""Of the largest distance so far."""
_TOLERANCE = 1.04
"""Near the maximum, a triangle is halved until no point in it can exceed that by more than this factor."""
_REMEMBERED = 2048
_MOST_HALVINGS = 64


def two_sided_distance(a: Mesh, b: Mesh) -> float:
    """The largest distance from a point of either surface to the other."""
    vertices = [np.array(mesh.vertices, np.float64, order="C") for mesh in (a, b)]
    low, high = bounds(vertices[0])
    trees = [
        build_tree(*sort_mesh(Mesh(points - low, np.array(mesh.faces, np.int32, order="C"))))
        for points, mesh in zip(vertices, (a, b), strict=True)
    ]
    return distance_between(trees[0], trees[1], 1e-7 * float((high - low).max()))


def distance_between(a: Tree, b: Tree, least: float) -> float:
    """Two-sided. A result below `least` is only an upper bound."""
    pairs = (a, b), (b, a)
    least = max(least, *(float(sample_distances(probe, target, 200).max()) for probe, target in pairs))
    surveys = [survey_leaves(probe, leaves(probe.links), target, least, np.inf) for probe, target in pairs]
    return max(float(rows[:, DISTANCE].max()) for rows in surveys)


def sample_distances(probe: Tree, target: Tree, count: int) -> np.ndarray:
    """Exact distances from the centres of about `count` triangles, spread evenly over `probe`."""
    corners = probe.vertices[probe.faces[:: max(len(probe.faces) // count, 1)]]
    return nearest_faces((corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3, target)[0]


def survey_leaves(probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float) -> np.ndarray:
    """For each chosen leaf of `probe`, its farthest point from `target`.

    The largest distance is taken to be `least` or more. Above `most` it is enough to find a far point.
    """
    worst = np.zeros((len(chosen), DISTANCE + 1))
    stack = np.empty(STACK_DEPTH, np.int64)
    pieces, known = np.empty((3 * _MOST_HALVINGS, _LEAF + 1)), np.empty((_REMEMBERED, _LEAF + 1))
    _survey(probe.vertices, probe.faces, probe.links, probe.boxes, chosen, *target, least, most, stack, pieces, known, worst)
    return worst


def survey_faces(probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float) -> np.ndarray:
    """The same for single triangles."""
    return survey_leaves(probe._replace(links=probe.links[:0]), chosen, target, least, most)


@helper
def _note(worst: np.ndarray, row: int, point: Point, distance: float) -> None:
    if distance > worst[row, DISTANCE]:
        worst[row, 0], worst[row, 1], worst[row, 2] = point
        worst[row, DISTANCE] = distance


@helper
def _copy(source: np.ndarray, row: int, target: np.ndarray, place: int) -> None:
    for column in range(_LEAF + 1):
        target[place, column] = source[row, column]


@helper
def _look_up(
    point: Point,
    enough: float,
    last: int,
    known: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    neighbours: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    stack: np.ndarray,
) -> int:
    """The row of `known` that holds this point. If it is new, the search starts where row `last` ended."""
    mixed = np.float64(point[0] + point[1] * 1.7320508 + point[2] * 2.236068)
    row = mixed.view(np.int64) >> 24 & (_REMEMBERED - 1)
    if apart(point_at(known, row), point) != 0:
        face, leaf = int(known[last, _FACE]), int(known[last, _LEAF])
        best, face, leaf = search(point, enough * enough, face, leaf, vertices, faces, neighbours, links, boxes, stack)
        known[row, 0], known[row, 1], known[row, 2] = point
        known[row, DISTANCE], known[row, _FACE], known[row, _LEAF] = np.sqrt(best), face, leaf
    return row


@helper
def _spacing(size: float, target_size: float, largest: float) -> float:
    """How far apart samples may lie. The distance has no features far below itself or the target's edges."""
    by_distance = min(max(1.5 * target_size, 1.7 * largest), 2.6 * largest)
    return max(max(by_distance, min(target_size, 0.6 * size)), size / 32)


@compiled
def _survey(
    points: np.ndarray,
    triangles: np.ndarray,
    groups: np.ndarray,
    group_boxes: np.ndarray,
    chosen: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    neighbours: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    largest: float,
    most: float,
    stack: np.ndarray,
    pieces: np.ndarray,
    known: np.ndarray,
    worst: np.ndarray,
) -> None:
    for last in range(_REMEMBERED):
        known[last, 0] = np.nan
    known[last, DISTANCE] = known[last, _FACE] = known[last, _LEAF] = 0
    for row in range(len(chosen)):
        largest = min(max(largest, worst[max(row - 1, 0), DISTANCE]), most)
        enough, group = EXACT_ABOVE * largest, chosen[row]
        start, end = group, group + 1
        if len(groups):
            start, end = ~groups[group, LEFT], groups[group, RIGHT]
            low = group_boxes[group, 0] + 0.0, group_boxes[group, 1] + 0.0, group_boxes[group, 2] + 0.0
            high = group_boxes[group, 3] + 0.0, group_boxes[group, 4] + 0.0, group_boxes[group, 5] + 0.0
            radius, point = np.sqrt(apart(low, high)) / 2, between(low, high)
            if radius < 0.7 * enough:  # against a coarse level, one query settles a whole leaf
                reach = np.sqrt(apart(point, point_at(known, last))) + radius
                if not (known[last, DISTANCE] + reach <= enough or known[last, DISTANCE] - reach > most):
                    last = _look_up(point, enough - radius, last, known, vertices, faces, neighbours, links, boxes, stack)
                    reach = radius
                distance = known[last, DISTANCE]
                if distance - reach > most:
                    _note(worst, row, point, distance - reach)
                    continue
                if distance + reach <= enough or radius < 0.02 * largest:
                    _note(worst, row, point, distance + reach)
                    continue
        for triangle in range(start, end):
            if worst[row, DISTANCE] > 2 * most:
                break
            # The oldest vertex goes first: it is probably known, and then gives the others their start.
            i, j, k = triangles[triangle, 0] + 0, triangles[triangle, 1] + 0, triangles[triangle, 2] + 0
            oldest, newest = min(min(i, j), k), max(max(i, j), k)
            for corner, vertex in enumerate((oldest, i + j + k - oldest - newest, newest)):
                point = point_at(points, vertex)
                last = _look_up(point, enough, last, known, vertices, faces, neighbours, links, boxes, stack)
                _copy(known, last, pieces, corner)
                _note(worst, row, point, known[last, DISTANCE])
            # The distance to one triangle is convex: if one serves all corners, it serves all between.
            if pieces[0, _FACE] == pieces[1, _FACE] == pieces[2, _FACE]:
                continue
            a, b, c = point_at(pieces, 0), point_at(pieces, 1), point_at(pieces, 2)
            size, near = (
                longest_edge(a, b, c),
                min(min(pieces[0, DISTANCE], pieces[1, DISTANCE]), pieces[2, DISTANCE]),
            )
            if size <= 2 * largest and near + 0.4 * size <= largest:
                continue
            point = (a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3, (a[2] + b[2] + c[2]) / 3
            last = _look_up(point, enough, last, known, vertices, faces, neighbours, links, boxes, stack)
            _note(worst, row, point, known[last, DISTANCE])
            a, b, c = corners_of(vertices, faces, int(known[last, _FACE]))
            spacing, top = _spacing(size, longest_edge(a, b, c), largest), 0
            if known[last, DISTANCE] > enough:
                spacing /= 2
            # Sharp ridges of the distance need triangles that are not much larger than the distance.
            closest = spacing / 6 if spacing <= 4 * largest else spacing / 2
            while top >= 0 and worst[row, DISTANCE] <= 2 * most:
                i, j, k, top = top, top + 1, top + 2, top - 3
                a, b, c = point_at(pieces, i), point_at(pieces, j), point_at(pieces, k)
                ij, jk, ki = apart(a, b), apart(b, c), apart(c, a)
                size = np.sqrt(max(max(ij, jk), ki))
                far = max(max(pieces[i, DISTANCE], pieces[j, DISTANCE]), pieces[k, DISTANCE])
                peak = max(largest, worst[row, DISTANCE])
                could_be_peak = (
                    far > EXACT_ABOVE * peak and peak <= most and far + size / 2 > _TOLERANCE * peak
                )
                if size <= (closest if could_be_peak else spacing):
                    continue
                if pieces[i, _FACE] == pieces[j, _FACE] == pieces[k, _FACE]:
                    continue
                one, other = (i, j) if ij >= max(jk, ki) else (j, k) if jk >= ki else (k, i)
                point = between(point_at(pieces, one), point_at(pieces, other))
                last = _look_up(point, enough, last, known, vertices, faces, neighbours, links, boxes, stack)
                _note(worst, row, point, known[last, DISTANCE])
                for corner in range(i, i + 3):
                    _copy(pieces, corner, pieces, corner + 3)
                _copy(known, last, pieces, one)
                _copy(known, last, pieces, other + 3)
                top = i + 3
