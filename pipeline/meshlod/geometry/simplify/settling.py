"""Turn the clusters of a coarse level into its triangles: snap them to the lattice, and keep what is left."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.quantize import Lattice, snap
from meshlod.geometry.vectors import apart, corners_of, cross, dot, minus, times

# What is known of a node of the forest.
UNDONE, UNSNAPPED, _PLACED, _MOVED, _NUDGED = 1, 2, 4, 8, 16


class ClusterNodes(NamedTuple):
    """A row for each node of a `Forest`."""

    parent: np.ndarray
    children: np.ndarray
    cluster: np.ndarray
    """The highest node that it is still merged into."""
    positions: np.ndarray
    snapped: np.ndarray
    flags: np.ndarray


class KeptFaces(NamedTuple):
    faces: np.ndarray
    rows: np.ndarray
    """The finer triangle that each of `faces` is."""
    unmerged: np.ndarray
    """For each finer triangle, whether its corners are in three clusters."""
    moved: np.ndarray
    """For each finer triangle, whether it has just changed its shape."""


@compiled
def settle(fine: np.ndarray, nodes: ClusterNodes, lattice: Lattice, level: KeptFaces) -> int:
    """Keep the triangles whose corners stay distinct after merging and snapping. Returns their number."""
    (parent, _, cluster, _, snapped, flags), (faces, rows, unmerged, moved) = nodes, level
    for node in range(len(parent) - 1, -1, -1):
        above = parent[node]
        cluster[node] = node if above < 0 or flags[above] & UNDONE else cluster[above]
    count = 0
    for face in range(len(fine)):
        a, b, c = np.uint32(fine[face, 0]), np.uint32(fine[face, 1]), np.uint32(fine[face, 2])
        i, j, k, at = cluster[a], cluster[b], cluster[c], np.uint32(count)
        faces[at, 0], faces[at, 1], faces[at, 2], rows[at] = i, j, k, face
        unmerged[face], moved[face] = (i != j) & (j != k) & (k != i), False
        count += unmerged[face]
    if lattice.top:
        _place(nodes, lattice)
        for row in range(count):
            if _has_moved(flags, faces, row):
                _widen_if_flat(nodes, lattice, faces, row)
    total, count = count, 0
    for row in range(total):
        (p, q, r), face, at = corners_of(snapped, faces, row), rows[row], np.uint32(count)
        moved[face] = _has_moved(flags, faces, row)
        faces[at, 0], faces[at, 1], faces[at, 2], rows[at] = faces[row, 0], faces[row, 1], faces[row, 2], face
        count += min(min(apart(p, q), apart(q, r)), apart(r, p)) > 0
    return count


@helper
def _has_moved(flags: np.ndarray, faces: np.ndarray, row: int) -> bool:
    a, b, c = np.uint32(faces[row, 0]), np.uint32(faces[row, 1]), np.uint32(faces[row, 2])
    return (flags[a] | flags[b] | flags[c]) & _MOVED != 0


@helper
def _place(nodes: ClusterNodes, lattice: Lattice) -> None:
    (_, _, cluster, positions, snapped, flags), (axes, top) = nodes, lattice
    for node in range(len(cluster)):
        flags[node] &= 0xFF ^ _MOVED
        if not flags[node] & _PLACED and cluster[node] == node:
            flags[node] |= _PLACED | _MOVED
            for axis in range(3):
                value = min(max(positions[node, axis], axes[axis, 2]), axes[axis, 3])
                positions[node, axis] = value
                snapped[node, axis] = value if flags[node] & UNSNAPPED else snap(value, axes, axis, top)


@helper
def _widen_if_flat(nodes: ClusterNodes, lattice: Lattice, faces: np.ndarray, row: int) -> None:
    """The viewer draws nothing of a triangle that snapping made a line, so one corner takes a step off it.

    A thin branch would otherwise vanish. The corner goes to the side on which it lay before snapping.
    """
    a, b, c = corners_of(nodes.snapped, faces, row)
    normal, ab, bc, ca = cross(minus(b, a), minus(c, a)), apart(a, b), apart(b, c), apart(c, a)
    if dot(normal, normal) > 1e-18 * ab * ca or min(min(ab, bc), ca) == 0:
        return
    (p, q, r), (axes, top) = corners_of(nodes.positions, faces, row), lattice
    for corner in range(3):
        node, line = faces[row, corner], minus(c, b)
        if not nodes.flags[node] & (UNSNAPPED | _NUDGED):
            # Without a side to prefer, any direction across the line will do.
            height = cross(cross(minus(r, q), minus(p, q)), minus(r, q))
            height = height if dot(height, height) > 0 else cross(line, (0.3, 0.5, 0.7))
            x, y, z = way = minus(height, times(line, dot(height, line) / dot(line, line)))
            axis = 0 if abs(x) >= max(abs(y), abs(z)) else 1 if abs(y) >= abs(z) else 2
            here, stride = a[axis], axes[axis, 0] * axes[axis, 1]
            there = snap(here + (stride if way[axis] > 0 else -stride), axes, axis, top)
            if there != here:  # or else it lies on the source's bounds
                nodes.snapped[node, axis] = there
                nodes.flags[node] |= _NUDGED | _MOVED
                return
        a, b, c, p, q, r = b, c, a, q, r, p
