"""Collapse the cheapest edges of a mesh in a few quick passes, with no heap and no adjacency.

A sweep goes along the open borders, and then through the triangles in order. It proposes to collapse a
border edge, or one edge of a triangle, if neither end is taken and the quadric error is among the lowest.
Then it withdraws the proposals that would turn a triangle over, and carries out the rest.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.simplify.borders import Border
from meshlod.geometry.simplify.forest import Decimated
from meshlod.geometry.simplify.quadrics import best_place, cost_in_place, merge, quadrics_of, steepness
from meshlod.geometry.vectors import Point, apart, corners_of, cross, dot, minus, plus, point_at
from meshlod.mesh import Mesh

_MOST_SWEEPS = 48
_SAMPLE = 128
_MOST_CHEAP = 0.4
"""One sweep considers at most this share of the triangles, the cheapest ones, unless it gets stuck."""
_YIELD = 0.8
"""A sweep removes about this many triangles for each that it considers."""
_SLENDER = 2.1
_LENGTH_WEIGHT = 1e-3
"""Among the edges of a slender triangle that lie equally well in the surface, this picks the shortest."""
_TURN = 0.1
"""The cosine of the largest angle through which a collapse may turn a triangle."""

# The state of a vertex, as bits.
_ON_BORDER, _HELD, _TAKEN, _WITHDRAWN = 1, 2, 4, 8


class SweptVertices(NamedTuple):
    points: np.ndarray
    proposed: np.ndarray
    """Where each would lie after this sweep."""
    quadrics: np.ndarray
    state: np.ndarray
    merged_into: np.ndarray


def sweep(mesh: Mesh, border: Border, target: int) -> tuple[Decimated, np.ndarray]:
    """Go down to about `target` triangles. Also returns, for each that remains, its row in `mesh.faces`."""
    points, faces, edges = mesh.vertices.copy(), mesh.faces.copy(), border.edges.copy()
    quadrics, state = quadrics_of(mesh, edges), border.on_border + border.held * np.uint8(_HELD)
    rows, merged_into = np.arange(len(faces), dtype=np.int32), np.arange(len(points), dtype=np.int32)
    merges, count, sample = np.empty((len(points), 2), np.int32), 0, np.empty(_SAMPLE)
    vertices, stuck = SweptVertices(points, points.copy(), quadrics, state, merged_into), 0.0
    for _ in range(_MOST_SWEEPS):
        share = min((1 - target / len(faces)) / _YIELD, _MOST_CHEAP) if len(faces) >= 1.08 * target else 0
        if not share or share + stuck >= 1:
            break
        _sample_costs(vertices, faces, edges, sample)
        sample.sort()
        # A little more, so that rounding does not choose among the equal costs of a regular mesh.
        limit = 1.001 * sample[int(_SAMPLE * (share + stuck))]
        left, left_edges, count = _sweep(vertices, faces, edges, limit, rows, merges, count)
        # The cheapest collapses may all be ones that are withdrawn each time.
        stuck += 0.2 * (left > (1 - _YIELD * share / 4) * len(faces))
        faces, edges = faces[:left], edges[:left_edges]
    return Decimated(Mesh(points, faces), merges[:count]), rows[: len(faces)]


@helper
def _best_edge(points: np.ndarray, quadrics: np.ndarray, faces: np.ndarray, face: int) -> tuple[int, int]:
    """The shortest, except in a slender triangle: a thin tube must shrink along its length, not across."""
    a, b, c = corners_of(points, faces, face)
    ab, bc, ca = apart(a, b), apart(b, c), apart(c, a)
    if max(max(ab, bc), ca) > _SLENDER**2 * min(min(ab, bc), ca):
        i, j, k = faces[face, 0] + 0, faces[face, 1] + 0, faces[face, 2] + 0
        ab = steepness(quadrics, i, j, minus(b, a)) + _LENGTH_WEIGHT * ab
        bc = steepness(quadrics, j, k, minus(c, b)) + _LENGTH_WEIGHT * bc
        ca = steepness(quadrics, k, i, minus(a, c)) + _LENGTH_WEIGHT * ca
    # The factors break the ties of regular meshes, which rounding would break differently in each unit.
    bc, ca = bc * 1.0001, ca * 1.0002
    first = (bc < min(ab, ca)) + 2 * (ca < min(ab, bc))
    return faces[face, np.uint32(first)] + 0, faces[face, np.uint32(9 >> 2 * first & 3)] + 0


@helper
def _plan(vertices: SweptVertices, a: int, b: int) -> tuple[int, int, Point, float]:
    """Which end of an edge is kept and which goes, how the kept one moves, and the cost."""
    points, _, quadrics, state, _ = vertices
    at_a, at_b = state[np.uint32(a)] & _ON_BORDER, state[np.uint32(b)] & _ON_BORDER
    if not at_a | at_b:
        move, cost = best_place(points, quadrics, a, b)
        return a, b, move, cost
    # A border vertex stays where it is, so that what is left of a border lies on the old one.
    if not at_a:
        a, b = b, a
    cost = cost_in_place(points, quadrics, a, b)
    other = cost_in_place(points, quadrics, b, a) if at_a & at_b else np.inf
    return (b, a, (0.0, 0.0, 0.0), other) if other < 0.999 * cost else (a, b, (0.0, 0.0, 0.0), cost)


@helper
def _candidate(
    vertices: SweptVertices, faces: np.ndarray, edges: np.ndarray, number: int
) -> tuple[int, int, bool]:
    """The ends of a border edge, or past those of a triangle's best edge, and whether it may collapse."""
    points, state = vertices.points, vertices.state
    on_border = number < len(edges)
    if on_border:
        a, b = edges[number, 0] + 0, edges[number, 1] + 0
    else:
        a, b = _best_edge(points, vertices.quadrics, faces, number - len(edges))
    at_a, at_b = state[np.uint32(a)], state[np.uint32(b)]
    # Any other edge between two border vertices would pinch the surface.
    return a, b, ((at_a | at_b) <= _ON_BORDER) & (on_border | (not at_a & at_b))


@compiled
def _sample_costs(vertices: SweptVertices, faces: np.ndarray, edges: np.ndarray, sample: np.ndarray) -> None:
    points, count = vertices.points, 0
    for attempt in range(8 * len(sample)):
        # Multiples of the golden ratio spread evenly, and fall in step with no pattern in the mesh.
        number = int(attempt * 0.6180339887 % 1 * (len(edges) + len(faces)))
        a, b, allowed = _candidate(vertices, faces, edges, number)
        if allowed:
            # In a flat region the costs are rounding noise, which should all pass.
            noise = 1e-12 * apart(point_at(points, a), point_at(points, b))
            sample[count] = max(_plan(vertices, a, b)[3], noise)
            count += 1
            if count == len(sample):
                break
    for row in range(count, len(sample)):
        sample[row] = sample[row - count] if count else 0.0


@compiled
def _sweep(
    vertices: SweptVertices,
    faces: np.ndarray,
    edges: np.ndarray,
    limit: float,
    rows: np.ndarray,
    merges: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Returns how many triangles and border edges are left at the start of their arrays, and all merges."""
    points, proposed, quadrics, state, merged_into = vertices
    end = count
    for number in range(len(edges) + len(faces)):
        a, b, allowed = _candidate(vertices, faces, edges, number)
        if allowed:
            kept, gone, move, cost = _plan(vertices, a, b)
            if cost <= limit:
                for vertex in (np.uint32(kept), np.uint32(gone)):
                    state[vertex] |= _TAKEN
                    _put(proposed, vertex, plus(point_at(points, kept), move))
                merged_into[gone], merges[end, 0], merges[end, 1] = kept, kept, gone
                end += 1
    _withdraw_turns(vertices, faces)
    for row in range(count, end):
        kept, gone = merges[row, 0] + 0, merges[row, 1] + 0
        if (state[kept] | state[gone]) & _WITHDRAWN:
            merged_into[gone] = gone
        else:
            merge(points, quadrics, kept, gone, minus(point_at(proposed, kept), point_at(points, kept)))
            merges[count, 0], merges[count, 1] = kept, gone
            count += 1
        for vertex in (np.uint32(kept), np.uint32(gone)):
            state[vertex] &= _ON_BORDER
            _put(proposed, vertex, point_at(points, vertex))
    left = left_edges = 0
    for face in range(len(faces)):
        a, b, c = _merged_corners(faces, face, merged_into)
        at = np.uint32(left)
        faces[at, 0], faces[at, 1], faces[at, 2], rows[at] = a, b, c, rows[face]
        left += (a != b) & (b != c) & (c != a)
    for edge in range(len(edges)):
        a, b = merged_into[edges[edge, 0]], merged_into[edges[edge, 1]]
        edges[left_edges, 0], edges[left_edges, 1] = a, b
        left_edges += a != b
    return left, left_edges, count


@helper
def _withdraw_turns(vertices: SweptVertices, faces: np.ndarray) -> None:
    """Mark the taken corners of each triangle that the proposals would turn over or flatten to a line."""
    points, proposed, _, state, merged_into = vertices
    for face in range(len(faces)):
        i, j, k = _merged_corners(faces, face, merged_into)
        (a, b, c), (p, q, r) = corners_of(points, faces, face), corners_of(proposed, faces, face)
        old, new = cross(minus(b, a), minus(c, a)), cross(minus(q, p), minus(r, p))
        along, before = dot(old, new), dot(old, old)
        turns = along * abs(along) < _TURN**2 * before * max(dot(new, new), 1e-6 * before)
        if turns & (i != j) & (j != k) & (k != i):
            for corner in range(3):
                if state[faces[face, corner]] & _TAKEN:
                    state[faces[face, corner]] |= _WITHDRAWN


@helper
def _merged_corners(faces: np.ndarray, face: int, merged_into: np.ndarray) -> tuple[int, int, int]:
    row = np.uint32(face)
    a, b, c = np.uint32(faces[row, 0]), np.uint32(faces[row, 1]), np.uint32(faces[row, 2])
    return merged_into[a] + 0, merged_into[b] + 0, merged_into[c] + 0


@helper
def _put(points: np.ndarray, row: np.uint32, point: Point) -> None:
    points[row, 0], points[row, 1], points[row, 2] = point
