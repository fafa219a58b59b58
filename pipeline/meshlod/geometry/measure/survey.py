"""Find where one surface strays farthest from another, inside its triangles as well as at their corners.

Only the largest distance matters. So a query stops at any triangle well within the largest seen so far,
which gives an upper bound, and only the few points near the maximum get their exact distance.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.nearest import STACK_DEPTH, Target, search
from meshlod.geometry.measure.tree import LEFT, RIGHT, Tree, ball_around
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


def survey_nodes(
    probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float, grain: float
) -> np.ndarray:
    """For each chosen node of `probe`, its farthest point from `target`.

    The largest distance is taken to be `least` or more. Above `most` it is enough to find a far point.
    Features as small as `grain` are looked for even between larger triangles.
    """
    worst = np.zeros((len(chosen), DISTANCE + 1))
    stack, waiting = np.empty((2, STACK_DEPTH), np.int64)
    pieces, known = np.empty((3 * _MOST_HALVINGS, _LEAF + 1)), np.empty((_REMEMBERED, _LEAF + 1))
    _survey(tuple(probe), chosen, (*target, stack), least, most, grain, waiting, pieces, known, worst)
    return worst


def survey_faces(
    probe: Tree, chosen: np.ndarray, target: Tree, least: float, most: float, grain: float
) -> np.ndarray:
    """The same for single triangles."""
    return survey_nodes(probe._replace(links=probe.links[:0]), chosen, target, least, most, grain)


def grain_of(mesh: Mesh) -> float:
    """The size of a source's details, which its triangles no longer show once flats are merged."""
    corners = mesh.vertices[mesh.faces[:: len(mesh.faces) // 64 + 1]]
    squares = np.sort(((corners - corners[:, [1, 2, 0]]) ** 2).sum(axis=2).max(axis=1))
    return float(np.sqrt(squares[int(0.75 * len(squares))]))


@helper
def _note(worst: np.ndarray, point: Point, distance: float) -> None:
    if distance > worst[DISTANCE]:
        worst[0], worst[1], worst[2] = point
        worst[DISTANCE] = distance


@helper
def _copy(source: np.ndarray, row: int, target: np.ndarray, place: int) -> None:
    for column in range(_LEAF + 1):
        target[np.uint32(place), column] = source[np.uint32(row), column]


@helper
def _look_up(point: Point, enough: float, last: int, known: np.ndarray, target: Target) -> int:
    """The row of `known` that holds this point. If it is new, the search starts where row `last` ended."""
    mixed = np.float64(point[0] + point[1] * 1.7320508 + point[2] * 2.236068)
    row = int(mixed.view(np.int64)) >> 24 & (_REMEMBERED - 1)
    if apart(point_at(known, row), point) != 0:
        best, face, leaf = search(point, enough**2, int(known[last, _FACE]), int(known[last, _LEAF]), target)
        known[row, 0], known[row, 1], known[row, 2] = point
        known[row, DISTANCE], known[row, _FACE], known[row, _LEAF] = np.sqrt(best), face, leaf
    return row


@helper
def _settle_ball(
    centre: Point,
    radius: float,
    largest: float,
    most: float,
    last: int,
    known: np.ndarray,
    target: Target,
    worst: np.ndarray,
) -> tuple[bool, int]:
    """Against a coarse level, one query can settle all triangles in a ball; often the last one will do."""
    enough = EXACT_ABOVE * largest
    if radius > 0.7 * enough:
        return False, last
    reach = np.sqrt(apart(centre, point_at(known, last))) + radius
    if not (known[last, DISTANCE] + reach <= enough or known[last, DISTANCE] - reach > most):
        last, reach = _look_up(centre, enough - radius, last, known, target), radius
    distance = known[last, DISTANCE]
    if distance - reach > most:
        _note(worst, centre, distance - reach)
    elif distance + reach <= (largest if radius < 0.1 * largest else enough) or radius < 0.02 * largest:
        _note(worst, centre, distance + reach)
    else:
        return False, last
    return True, last


@helper
def _sample_inside(
    pieces: np.ndarray,
    largest: float,
    most: float,
    grain: float,
    last: int,
    known: np.ndarray,
    target: Target,
    worst: np.ndarray,
) -> int:
    """Sample the triangle in the first three rows of `pieces`: at its centre, and by halving it."""
    enough, (a, b, c) = EXACT_ABOVE * largest, (point_at(pieces, 0), point_at(pieces, 1), point_at(pieces, 2))
    size = longest_edge(a, b, c)
    near = min(min(pieces[0, DISTANCE], pieces[1, DISTANCE]), pieces[2, DISTANCE])
    far = max(max(pieces[0, DISTANCE], pieces[1, DISTANCE]), pieces[2, DISTANCE])
    # Beside a corner that is close to the maximum, the distance may rise as steeply as it can.
    if size <= 2 * largest and near + (0.4 if far <= enough else 1.0) * size <= largest:
        return last
    point = (a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3, (a[2] + b[2] + c[2]) / 3
    last = _look_up(point, enough, last, known, target)
    _note(worst, point, known[last, DISTANCE])
    # The distance has no features much smaller than itself or than the target's triangles are wide.
    a, b, c = corners_of(target[0], target[1], int(known[last, _FACE]))
    shortest = np.sqrt(min(min(apart(a, b), apart(b, c)), apart(c, a)))
    grain = min(grain, min(longest_edge(a, b, c), 2 * shortest))
    spacing = min(max(1.5 * grain, 1.7 * largest), 2.6 * largest)
    spacing = max(max(spacing, min(0.7 * grain, 0.6 * size)), size / 32) / (
        2 if known[last, DISTANCE] > enough else 1
    )
    # And sharp ridges only between triangles that are not much larger than the distance.
    closest, top = spacing / (6 if spacing <= 4 * largest else 2), 0
    while top >= 0 and worst[DISTANCE] <= 2 * most:
        i, j, k, top = top, top + 1, top + 2, top - 3
        a, b, c = point_at(pieces, i), point_at(pieces, j), point_at(pieces, k)
        ij, jk, ki = apart(a, b), apart(b, c), apart(c, a)
        size, peak = np.sqrt(max(max(ij, jk), ki)), max(largest, worst[DISTANCE])
        far = max(max(pieces[i, DISTANCE], pieces[j, DISTANCE]), pieces[k, DISTANCE])
        could_be_peak = far > EXACT_ABOVE * peak and peak <= most and far + size / 2 > _TOLERANCE * peak
        if size <= (closest if could_be_peak else spacing) or _one_serves_all(pieces, i):
            continue
        one, other = (i, j) if ij >= max(jk, ki) else (j, k) if jk >= ki else (k, i)
        point = between(point_at(pieces, one), point_at(pieces, other))
        last = _look_up(point, enough, last, known, target)
        _note(worst, point, known[last, DISTANCE])
        for corner in range(i, i + 3):
            _copy(pieces, corner, pieces, corner + 3)
        _copy(known, last, pieces, one)
        _copy(known, last, pieces, other + 3)
        top = i + 3
    return last


@helper
def _one_serves_all(pieces: np.ndarray, row: int) -> bool:
    """The distance to one triangle is convex, so one that is near three corners is near all between them."""
    return pieces[row, _FACE] == pieces[row + 1, _FACE] == pieces[row + 2, _FACE]


@compiled
def _survey(
    probe: tuple[np.ndarray, ...],
    chosen: np.ndarray,
    target: Target,
    largest: float,
    most: float,
    grain: float,
    waiting: np.ndarray,
    pieces: np.ndarray,
    known: np.ndarray,
    results: np.ndarray,
) -> None:
    points, faces, _, links, boxes = probe
    for last in range(_REMEMBERED):
        known[last, 0] = np.nan
    known[last, DISTANCE] = known[last, _FACE] = known[last, _LEAF] = 0
    for row in range(len(chosen)):
        worst, waiting[0], depth = results[row], chosen[row], 1
        while depth and worst[DISTANCE] <= 2 * most:
            depth -= 1
            start = node = waiting[depth]
            end = start + 1
            if len(links):
                centre, radius = ball_around(boxes, node)
                settled, last = _settle_ball(centre, radius, largest, most, last, known, target, worst)
                if settled:
                    continue
                if links[node, LEFT] >= 0:
                    waiting[depth], waiting[depth + 1] = links[node, RIGHT], links[node, LEFT]
                    depth += 2
                    continue
                start, end = ~links[node, LEFT], links[node, RIGHT]
            for face in range(start, end):
                # The oldest vertex goes first: it is probably known, and then gives the others their start.
                i, j, k = faces[face, 0] + 0, faces[face, 1] + 0, faces[face, 2] + 0
                oldest, newest = min(min(i, j), k), max(max(i, j), k)
                for corner, vertex in enumerate((oldest, i + j + k - oldest - newest, newest)):
                    last = _look_up(point_at(points, vertex), EXACT_ABOVE * largest, last, known, target)
                    _copy(known, last, pieces, corner)
                    _note(worst, point_at(points, vertex), known[last, DISTANCE])
                if worst[DISTANCE] > 2 * most:
                    break
                if not _one_serves_all(pieces, 0):
                    last = _sample_inside(pieces, largest, most, grain, last, known, target, worst)
        largest = min(max(largest, worst[DISTANCE]), most)
