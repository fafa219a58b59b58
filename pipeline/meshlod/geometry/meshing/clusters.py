"""Find the *clusters* of a mesh: connected vertices in one cell of a grid, which can merge into one.

They can if that keeps the topology and turns no triangle over. Otherwise each of them stays alone.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.halfedges import NONE, widen
from meshlod.geometry.meshing.options import HALO
from meshlod.geometry.vectors import Index, Point, cross, dot, minus

_ALONE, _SOUND, _UNCHECKED, _REFUSED = range(4)


class Cloud(NamedTuple):
    """Vertices, each of which stands for some of a net's."""

    points: np.ndarray
    """(n, 4) float32: the position in lattice steps, and a weight, which is for how many it stands."""
    at: np.ndarray
    """(n, 3) the corner of one of them."""
    pins: np.ndarray
    movable: np.ndarray


class VertexClusters(NamedTuple):
    """Each array has a row for each vertex. A cluster's row is that of its first vertex."""

    firsts: np.ndarray
    """The first vertex of this one's cluster."""
    centres: np.ndarray
    """Like `Cloud.points`."""
    states: np.ndarray
    edges: np.ndarray
    """Scratch space: the last of a linked list of the half-edges that leave the cluster."""


def find_clusters(cloud: Cloud, faces: np.ndarray, shifts: tuple[int, ...]) -> VertexClusters:
    """The cells' edges are 2 to the power of `shifts` voxels."""
    count = len(cloud.points)
    firsts, states = np.empty(count, np.uint32), np.empty(count, np.uint8)
    clusters = VertexClusters(firsts, np.zeros((count, 4), np.float32), states, np.empty_like(firsts))
    pairs = np.empty((3 * len(faces) + 1, 2), np.uint32)
    _join(cloud, faces, shifts, clusters, pairs, np.empty(count, np.int64))
    _refuse_unsound(
        cloud, faces, clusters, np.empty(len(faces) + count + 1, np.uint32), pairs, np.empty_like(firsts)
    )
    return clusters


@helper
def corners_in(rows: np.ndarray, faces: np.ndarray, face: int) -> tuple[int, int, int]:
    return rows[np.uint32(faces[face, 0])], rows[np.uint32(faces[face, 1])], rows[np.uint32(faces[face, 2])]


@helper
def place_at(points: np.ndarray, vertex: Index) -> Point:
    row = np.uint32(vertex)
    return np.float64(points[row, 0]), np.float64(points[row, 1]), np.float64(points[row, 2])


@helper
def normal_of(a: Point, b: Point, c: Point) -> Point:
    return cross(minus(b, a), minus(c, a))


@compiled
def _join(
    cloud: Cloud,
    faces: np.ndarray,
    shifts: tuple[int, ...],
    clusters: VertexClusters,
    inner: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Find the clusters, and refuse those that are no discs by their Euler characteristic."""
    firsts, centres, states, euler = clusters
    for row in range(len(cells)):
        cell = 0
        for axis in range(3):
            place = cloud.at[row, axis] + (1 << 16) - HALO
            cell = cell << 20 | (place + (1 << 19) if cloud.pins[row] >> axis & 1 else place >> shifts[axis])
        cells[row], euler[row], firsts[row] = cell if cloud.movable[row] else ~row, 1, row
    count = 0
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        u, v, w = cells[a], cells[b], cells[c]
        first = np.uint32(count)
        second = np.uint32(first + ((u == v) & (a < b)))
        third = np.uint32(second + ((v == w) & (b < c)))
        inner[first, 0], inner[first, 1] = a, b
        inner[second, 0], inner[second, 1] = b, c
        inner[third, 0], inner[third, 1] = c, a
        count = widen(third) + ((w == u) & (c < a))
        euler[a] += (u == v) & (v == w)
    changed = True
    while changed:
        changed = False
        for row in range(count):
            one, other = firsts[inner[row, 0]], firsts[inner[row, 1]]
            firsts[inner[row, 0]] = firsts[inner[row, 1]] = min(one, other)
            changed |= one != other
    for row in range(count):
        euler[inner[row, 0]] -= 1
    for row in range(len(cells)):
        head, weight = firsts[row], cloud.points[row, 3]
        euler[head] += euler[row] * (head != row)
        states[row], states[head] = _ALONE, _UNCHECKED * (head != row)
        for axis in range(3):
            centres[head, axis] += weight * cloud.points[row, axis]
        centres[head, 3] += weight
    for row in range(len(cells)):
        states[row] += (states[row] == _UNCHECKED) & (euler[row] != 1)
        for axis in range(3):
            centres[row, axis] /= max(centres[row, 3], np.float32(1))


@compiled
def _refuse_unsound(
    cloud: Cloud,
    faces: np.ndarray,
    clusters: VertexClusters,
    kept: np.ndarray,
    links: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Break up clusters until each has three or more neighbours, all different, and upright triangles."""
    firsts, centres, states, edges = clusters
    refused = True
    while refused:
        for row in range(len(firsts) - 1, -1, -1):  # Backwards, so that a cluster's own row changes last.
            edges[row] = seen[row] = NONE
            if states[firsts[row]] == _REFUSED:
                firsts[row], states[row] = row, _ALONE
                for axis in range(4):
                    centres[row, axis] = cloud.points[row, axis]
        count = 0
        for face in range(len(faces)):
            a, b, c = corners_in(firsts, faces, face)
            kept[np.uint32(count)] = face
            count += (a != b) & (b != c) & (c != a) & ((states[a] | states[b] | states[c]) >= _UNCHECKED)
        for row in range(count):
            face = widen(kept[row])
            a, b, c = corners_in(firsts, faces, face)
            u, v, w = faces[face, 0], faces[face, 1], faces[face, 2]
            was = normal_of(place_at(cloud.points, u), place_at(cloud.points, v), place_at(cloud.points, w))
            if dot(was, normal_of(place_at(centres, a), place_at(centres, b), place_at(centres, c))) <= 0:
                for start in (a, b, c):
                    states[start] = _REFUSED * (states[start] != _ALONE)
            for side, (start, end) in enumerate(((a, b), (b, c), (c, a))):
                links[3 * row + side, 0], links[3 * row + side, 1] = end, edges[start]
                edges[start] = 3 * row + side
        count = 0
        for row in range(len(firsts)):
            kept[np.uint32(count)] = row
            count += states[row] >= _UNCHECKED
        for row in range(count):
            head = kept[row]
            edge, sides, unsound = edges[head], 0, states[head] == _REFUSED
            while edge != NONE:
                unsound |= seen[links[edge, 0]] == head
                seen[links[edge, 0]], edge, sides = head, links[edge, 1], sides + 1
            states[head] = _REFUSED if unsound | (sides < 3) else _SOUND
        refused = False
        for row in range(count):
            if states[kept[row]] == _REFUSED:
                edge, refused = edges[kept[row]], True
                while edge != NONE:
                    states[links[edge, 0]] += states[links[edge, 0]] == _SOUND
                    edge = links[edge, 1]
