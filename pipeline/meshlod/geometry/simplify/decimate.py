"""Decimate in blocks with fast-simplification, keeping every collapse so that it can be undone."""

import threading
from itertools import pairwise
from typing import NamedTuple

import fast_simplification
import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.tree import run_starts
from meshlod.geometry.vectors import apart, corners_of, cross, dot, minus, point_at
from meshlod.geometry.weld import find_border, renumber
from meshlod.mesh import Mesh

BLOCK_TRIANGLES = 32_000
"""Larger blocks leave the cache; smaller ones lock more vertices on their seams."""

# The library keeps its mesh in process-wide variables between the calls that one `simplify` makes.
_ONE_AT_A_TIME = threading.Lock()


class Collapses(NamedTuple):
    """A forest. Its first nodes are the mesh's vertices; each later one is the merger of two earlier ones."""

    parent: np.ndarray
    """The node that each was merged into, or -1."""
    children: np.ndarray
    """(nodes, 2); -1 for a vertex."""
    positions: np.ndarray
    """Where the decimator put each root. A node below a root lies at the mean of its vertices."""
    on_border: np.ndarray
    """Whether a node is a vertex on an open edge."""


def decimate(mesh: Mesh, keys: np.ndarray, share: float) -> Collapses:
    """Collapse edges until about `share` of the triangles remain. Open borders and block seams stay put."""
    count, starts = len(mesh.vertices), run_starts(keys, BLOCK_TRIANGLES)
    on_border = np.zeros(2 * count, np.bool_)
    on_border[:count] = locked = find_border(mesh)
    _lock_seams(mesh.faces, starts, np.full(count, -1, np.int32), locked)
    parent, children = np.full(2 * count, -1, np.int32), np.full((2 * count, 2), -1, np.int32)
    positions, weights = np.empty((2 * count, 3)), np.ones(2 * count, np.int32)
    positions[:count] = mesh.vertices
    scratch = np.full(count, -1, np.int32)
    for start, end in pairwise(starts.tolist()):
        faces = mesh.faces[start:end].copy()
        nodes = renumber(faces, scratch)
        points, faces = _pinned(mesh.vertices.take(nodes, axis=0), faces, locked[nodes].nonzero()[0])
        centre = points[0].copy()
        unit = _normalise(points, faces, end - start)
        # Locked vertices keep about a triangle each, and a pin stands for two of them.
        target = max(int(share * (end - start)) + 2 * (len(faces) - (end - start)), 4)
        with _ONE_AT_A_TIME:
            placed, _, merges = fast_simplification.simplify(
                points,
                faces,
                target_count=min(target, len(faces)),
                return_collapses=True,
                preserve_border=True,
            )
        merges = np.require(merges, np.int32, "C").reshape(-1, 2)
        _record(merges, nodes, count, parent, children, positions, weights)
        spare = np.empty((2, len(points)), np.int32)
        _place_roots(merges, faces, nodes, len(mesh.vertices), placed * unit + centre, spare, positions)
        count += len(merges)
    return Collapses(parent[:count], children[:count], positions[:count], on_border[:count])


def _pinned(points: np.ndarray, faces: np.ndarray, locked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hang a loose triangle on each pair of locked vertices.

    The library locks only the ends of edges that one triangle uses, and so would move a vertex that
    two blocks share at a pinch or along a non-manifold edge.
    """
    if not len(locked):
        return points, faces
    pins = np.empty((-(-len(locked) // 2), 3), np.int32)
    pins[:, 0], pins[:, 1] = locked[: len(pins)], locked[-len(pins) :]
    pins[:, 2] = np.arange(len(points), len(points) + len(pins))
    return np.concatenate([points, points[pins[:, 0]]]), np.concatenate([faces, pins])


@compiled
def _lock_seams(faces: np.ndarray, starts: np.ndarray, block_of: np.ndarray, locked: np.ndarray) -> None:
    for block in range(len(starts) - 1):
        for face in range(starts[block], starts[block + 1]):
            for corner in range(3):
                vertex = faces[face, corner]
                locked[vertex] |= (block_of[vertex] >= 0) & (block_of[vertex] != block)
                block_of[vertex] = block


@compiled
def _normalise(points: np.ndarray, faces: np.ndarray, count: int) -> float:
    """Centre on the first point and scale by the mean edge: the library's thresholds are absolute."""
    total, centre = 0.0, point_at(points, 0)
    for face in range(count):
        total += np.sqrt(apart(point_at(points, faces[face, 0]), point_at(points, faces[face, 1])))
    unit = 2 * total / count
    for row in range(len(points)):
        for axis in range(3):
            # Rounded, so that the last bits, which change with unit and position, break no ties.
            points[row, axis] = np.rint((points[row, axis] - centre[axis]) / unit * 2**24) / 2**24
    # A triangle without area has a NaN plane, which would freeze its corners at every level.
    for face in range(count):
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        if dot(normal, normal) == 0:
            for corner in range(3):
                points[faces[face, corner], corner] += 1e-7
    return unit


@compiled
def _record(
    merges: np.ndarray,
    nodes: np.ndarray,
    first: int,
    parent: np.ndarray,
    children: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add one block's collapses to the forest. `nodes` follows each block vertex to its latest node."""
    for row in range(len(merges)):
        node, kept, gone = first + row, nodes[merges[row, 0]], nodes[merges[row, 1]]
        parent[kept] = parent[gone] = nodes[merges[row, 0]] = node
        children[node, 0], children[node, 1] = kept, gone
        weights[node] = weights[kept] + weights[gone]
        share = weights[gone] / weights[node]
        for axis in range(3):
            positions[node, axis] = positions[kept, axis] + share * (
                positions[gone, axis] - positions[kept, axis]
            )


@compiled
def _place_roots(
    merges: np.ndarray,
    faces: np.ndarray,
    nodes: np.ndarray,
    first: int,
    placed: np.ndarray,
    spare: np.ndarray,
    positions: np.ndarray,
) -> None:
    """The library returns the positions of the vertices that still have a triangle, in their old order."""
    for vertex in range(spare.shape[1]):
        spare[0, vertex], spare[1, vertex] = vertex, 0
    for row in range(len(merges) - 1, -1, -1):
        spare[0, merges[row, 1]] = spare[0, merges[row, 0]]
    for face in range(len(faces)):
        a, b, c = spare[0, faces[face, 0]], spare[0, faces[face, 1]], spare[0, faces[face, 2]]
        if (a != b) & (b != c) & (c != a):
            spare[1, a] = spare[1, b] = spare[1, c] = 1
    row = 0
    for vertex in range(len(nodes)):
        if spare[1, vertex]:
            if nodes[vertex] >= first:
                for axis in range(3):
                    positions[nodes[vertex], axis] = placed[row, axis]
            row += 1
