"""How far one surface strays from another, inside its triangles as well as at their corners."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.nearest import STACK_DEPTH, Point, apart, nearest_faces, point_at, search, to_face
from meshlod.geometry.order import bounds, sort_mesh
from meshlod.geometry.tree import LEFT, RIGHT, Tree, build_tree, leaves
from meshlod.mesh import Mesh

_EXACT_ABOVE = 0.75
"""Below this share of the limit any near triangle will do, and the distance found is an upper bound."""
_SLACK = 1.2
"""A triangle is split while some point in it could be this many times the limit away."""
_REMEMBERED = 2048
_PIECES = 64


def two_sided_distance(a: Mesh, b: Mesh) -> float:
    """The largest distance from a point of either surface to the other."""
    vertices = [np.array(mesh.vertices, np.float64, order="C") for mesh in (a, b)]
    low, high = bounds(vertices[0])
    trees = [
        build_tree(*sort_mesh(Mesh(points - low, np.array(mesh.faces, np.int32, order="C"))), 8)
        for points, mesh in zip(vertices, (a, b), strict=True)
    ]
    pairs = [trees, trees[::-1]]
    # A sampled distance is at most the largest, so the largest is among those that come out exact.
    limit = max(float(sample_distances(probe, target, 2000).max()) for probe, target in pairs)
    limit = max(limit, 1e-9 * float((high - low).max()))
    return max(float(survey_leaves(probe, leaves(probe.links), target, limit)[:, 3].max()) for probe, target in pairs)


def sample_distances(probe: Tree, target: Tree, count: int) -> np.ndarray:
    """Exact distances from the centres of about `count` triangles, spread evenly over `probe`."""
    corners = probe.vertices[probe.faces[:: max(len(probe.faces) // count, 1)]]
    return nearest_faces((corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3, target)[0]


def survey_leaves(probe: Tree, chosen: np.ndarray, target: Tree, limit: float) -> np.ndarray:
    """For each chosen leaf of `probe`, a row with its farthest point from `target`, and the distance."""
    return _run(probe.vertices, probe.faces, probe.links, probe.boxes, chosen, target, limit)


def survey_faces(probe: Tree, chosen: np.ndarray, target: Tree, limit: float) -> np.ndarray:
    """The same for single triangles."""
    return _run(probe.vertices, probe.faces, probe.links[:0], probe.boxes, chosen, target, limit)


def _run(
    vertices: np.ndarray,
    faces: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    chosen: np.ndarray,
    target: Tree,
    limit: float,
) -> np.ndarray:
    worst = np.zeros((len(chosen), 4))
    scratch = np.empty(STACK_DEPTH, np.int64), np.empty((3 * _PIECES, 5)), np.empty((_REMEMBERED, 3))
    _survey(vertices, faces, links, boxes, chosen, *target, limit, *scratch, worst)
    return worst


@helper
def _note(worst: np.ndarray, row: int, point: Point, distance: float) -> None:
    if distance > worst[row, 3]:
        worst[row, 0], worst[row, 1], worst[row, 2], worst[row, 3] = point[0], point[1], point[2], distance


@helper
def _put(pieces: np.ndarray, row: int, point: Point, distance: float, witness: float) -> None:
    pieces[row, 0], pieces[row, 1], pieces[row, 2] = point
    pieces[row, 3], pieces[row, 4] = distance, witness


@helper
def _longest_edge(a: Point, b: Point, c: Point) -> float:
    return np.sqrt(max(max(apart(a, b), apart(b, c)), apart(c, a)))


@helper
def _survey_inside(
    pieces: np.ndarray,
    limit: float,
    face: int,
    leaf: int,
    vertices: np.ndarray,
    faces: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    stack: np.ndarray,
    worst: np.ndarray,
    row: int,
) -> tuple[int, int]:
    """Sample inside the triangle in the first three rows of `pieces`, halving it where that could matter.

    A row is a corner: its position, its distance, and the triangle of the target that gave that distance.
    """
    enough = _EXACT_ABOVE * limit
    a, b, c = point_at(pieces, 0), point_at(pieces, 1), point_at(pieces, 2)
    size, far = _longest_edge(a, b, c), max(max(pieces[0, 3], pieces[1, 3]), pieces[2, 3])
    if far + 0.58 * size <= enough:  # no point of a triangle is farther than this from a corner
        _note(worst, row, a, far + 0.58 * size)
        return face, leaf
    centre = ((a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3, (a[2] + b[2] + c[2]) / 3)
    witness = int(pieces[0, 4])
    best = to_face(centre, vertices, faces, witness)
    if best > enough * enough:
        best, face, leaf = search(centre, enough * enough, face, leaf, vertices, faces, links, boxes, stack)
    _note(worst, row, centre, np.sqrt(best))
    if far + 0.5 * size <= _SLACK * limit:
        return face, leaf
    # The distance has no features much smaller than the target's triangles.
    a, b, c = point_at(vertices, faces[witness, 0]), point_at(vertices, faces[witness, 1]), point_at(vertices, faces[witness, 2])
    finest = max(min(_longest_edge(a, b, c), max(0.6 * size, 2 * limit)), size / 48)
    top = 0
    while top >= 0:
        i, j, k = top, top + 1, top + 2
        top -= 3
        if pieces[i, 4] == pieces[j, 4] == pieces[k, 4]:
            continue
        ij, jk = apart(point_at(pieces, i), point_at(pieces, j)), apart(point_at(pieces, j), point_at(pieces, k))
        ki = apart(point_at(pieces, k), point_at(pieces, i))
        size, far = np.sqrt(max(max(ij, jk), ki)), max(max(pieces[i, 3], pieces[j, 3]), pieces[k, 3])
        if far + 0.5 * size <= _SLACK * limit or size <= (0.5 * finest if far > enough else finest):
            continue
        start, end = (i, j) if ij >= max(jk, ki) else (j, k) if jk >= ki else (k, i)
        a, b = point_at(pieces, start), point_at(pieces, end)
        middle = ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2)
        best, face, leaf = search(middle, enough * enough, face, leaf, vertices, faces, links, boxes, stack)
        distance = np.sqrt(best)
        _note(worst, row, middle, distance)
        for corner in range(i, i + 3):
            _put(pieces, corner + 3, point_at(pieces, corner), pieces[corner, 3], pieces[corner, 4])
        _put(pieces, start, middle, distance, float(face))
        _put(pieces, end + 3, middle, distance, float(face))
        top = i + 3
    return face, leaf


@compiled
def _survey(
    points: np.ndarray,
    triangles: np.ndarray,
    groups: np.ndarray,
    group_boxes: np.ndarray,
    chosen: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    limit: float,
    stack: np.ndarray,
    pieces: np.ndarray,
    remembered: np.ndarray,
    worst: np.ndarray,
) -> None:
    enough = _EXACT_ABOVE * limit
    face, leaf = np.int64(0), np.int64(0)
    for slot in range(_REMEMBERED):
        remembered[slot, 0] = -1
    for row in range(len(chosen)):
        group = chosen[row]
        start, end = group, group + 1
        if len(groups):
            start, end = ~groups[group, LEFT], groups[group, RIGHT]
            low = (np.float64(group_boxes[group, 0]), np.float64(group_boxes[group, 1]), np.float64(group_boxes[group, 2]))
            high = (np.float64(group_boxes[group, 3]), np.float64(group_boxes[group, 4]), np.float64(group_boxes[group, 5]))
            radius = np.sqrt(apart(low, high)) / 2
            if radius < 0.6 * enough:  # against a coarse level, one query settles a whole leaf
                point = ((low[0] + high[0]) / 2, (low[1] + high[1]) / 2, (low[2] + high[2]) / 2)
                room = (enough - radius) ** 2
                best, face, leaf = search(point, room, face, leaf, vertices, faces, links, boxes, stack)
                if best <= room:
                    _note(worst, row, point, np.sqrt(best) + radius)
                    continue
        for triangle in range(start, end):
            for corner in range(3):
                vertex = triangles[triangle, corner]
                point, slot = point_at(points, vertex), vertex & (_REMEMBERED - 1)
                if remembered[slot, 0] != vertex:
                    best, face, leaf = search(point, enough * enough, face, leaf, vertices, faces, links, boxes, stack)
                    remembered[slot, 0], remembered[slot, 1], remembered[slot, 2] = vertex, np.sqrt(best), face
                _put(pieces, corner, point, remembered[slot, 1], remembered[slot, 2])
                _note(worst, row, point, remembered[slot, 1])
            # The distance to one triangle is convex: if one serves all corners, it serves all between.
            if not pieces[0, 4] == pieces[1, 4] == pieces[2, 4]:
                face, leaf = _survey_inside(pieces, limit, face, leaf, vertices, faces, links, boxes, stack, worst, row)
