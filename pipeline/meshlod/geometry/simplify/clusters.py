"""A coarse level as clusters of the finer level's vertices, which can be split again where detail is missed.

Every mesh on the way comes from the finer one by merging vertices, so a closed surface stays closed.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import Tree, build_tree
from meshlod.geometry.quantize import Lattice, snap
from meshlod.geometry.simplify.forest import Forest
from meshlod.geometry.vectors import apart, point_at
from meshlod.geometry.weld import compact, weld
from meshlod.mesh import Mesh

# What is known of a node of the forest.
_UNDONE, _UNSNAPPED, _PLACED, _MOVED = 1, 2, 4, 8
_LEAF_SIZE = 3


class Draft(NamedTuple):
    """A level as the decimator left it."""

    fine: Tree
    keys: np.ndarray
    forest: Forest
    is_open: bool
    """Whether it has open borders that may have been simplified."""


class Clusters:
    tree: Tree
    """The level's triangles, whose vertices are the forest's nodes. Not valid while `kept` is empty."""
    kept: np.ndarray
    """For each of the level's triangles, its row in the finer level."""
    face_moved: np.ndarray
    """For each finer triangle, whether the last change gave it another shape."""

    def __init__(self, draft: Draft, lattice: Lattice | None = None) -> None:
        """Without a lattice the level is not snapped, and can be measured but not repaired."""
        self._draft, self._lattice = draft, lattice
        self._positions = self._snapped = draft.forest.positions
        if lattice is not None:
            self._positions, self._snapped = self._positions.copy(), np.empty_like(self._positions)
        self._flags = draft.forest.held * np.uint8(_UNSNAPPED)
        self._cluster = np.empty(len(self._positions), np.int32)
        self.face_moved, self._unmerged = np.empty((2, len(draft.fine.faces)), np.bool_)
        self._rebuild()

    def undo(
        self, lost: np.ndarray, lost_at: np.ndarray, added: np.ndarray, added_at: np.ndarray, depth: int
    ) -> bool:
        """Restore detail at points of the source that are `lost`, and points of the level that were `added`.

        Each comes with the finer triangle to bring back. False if all of those are back already.
        """
        parent, children, _, _ = self._draft.forest
        points, corners = (
            np.concatenate([lost, added]),
            self._draft.fine.faces[np.concatenate([lost_at, added_at])],
        )
        if not _undo(
            points, corners, len(lost), depth, parent, children, self._cluster, self._positions, self._flags
        ):
            return False
        self._snapped = self._snapped.copy()  # the old tree keeps the old positions
        self._rebuild()
        return True

    def keep_something(self) -> None:
        """Undo collapses until there is a triangle, since an empty level has no distance to measure."""
        first = np.zeros(1, np.int64)
        point = self._draft.fine.vertices[self._draft.fine.faces[first, 0]]
        while not len(self.kept) and self.undo(point, first, point[:0], first[:0], 1):
            self.face_moved[:] = True

    def unsnapped(self) -> Mesh:
        return weld(compact(self._positions, self._cluster[self._draft.fine.faces[self._unmerged]]))

    def _rebuild(self) -> None:
        fine = self._draft.fine.faces
        _find_clusters(self._draft.forest.parent, self._flags, self._cluster)
        if self._lattice is not None:
            _place(self._cluster, self._positions, *self._lattice, self._flags, self._snapped)
        faces, kept = np.empty_like(fine), np.empty(len(fine), np.int64)
        count = _keep_faces(
            fine, self._cluster, self._snapped, self._flags, faces, kept, self._unmerged, self.face_moved
        )
        self.kept = kept[:count]
        if count:
            self.tree = build_tree(
                Mesh(self._snapped, faces[:count].copy()), self._draft.keys[self.kept], _LEAF_SIZE
            )


@compiled
def _find_clusters(parent: np.ndarray, flags: np.ndarray, cluster: np.ndarray) -> None:
    """For each node, the highest one that it is still merged into."""
    for node in range(len(parent) - 1, -1, -1):
        above = parent[node]
        cluster[node] = node if above < 0 or flags[above] & _UNDONE else cluster[above]


@compiled
def _place(
    cluster: np.ndarray,
    positions: np.ndarray,
    axes: np.ndarray,
    top: int,
    flags: np.ndarray,
    snapped: np.ndarray,
) -> None:
    for node in range(len(cluster)):
        flags[node] &= _UNDONE | _UNSNAPPED | _PLACED
        if not flags[node] & _PLACED and cluster[node] == node:
            flags[node] |= _PLACED | _MOVED
            for axis in range(3):
                value = min(max(positions[node, axis], axes[axis, 2]), axes[axis, 3])
                positions[node, axis] = value
                snapped[node, axis] = value if flags[node] & _UNSNAPPED else snap(value, axes, axis, top)


@compiled
def _keep_faces(
    fine: np.ndarray,
    cluster: np.ndarray,
    snapped: np.ndarray,
    flags: np.ndarray,
    faces: np.ndarray,
    kept: np.ndarray,
    unmerged: np.ndarray,
    moved: np.ndarray,
) -> int:
    """Keep the triangles whose corners stay distinct after merging and snapping. Returns their number."""
    count = 0
    for face in range(len(fine)):
        a, b, c = cluster[fine[face, 0]], cluster[fine[face, 1]], cluster[fine[face, 2]]
        faces[count, 0], faces[count, 1], faces[count, 2], kept[count] = a, b, c, face
        unmerged[face], moved[face] = (a != b) & (b != c) & (c != a), False
        count += unmerged[face]
    total, count = count, 0
    for row in range(total):
        a, b, c, face = faces[row, 0], faces[row, 1], faces[row, 2], kept[row]
        moved[face] = (flags[a] | flags[b] | flags[c]) & _MOVED != 0
        p, q, r = point_at(snapped, a), point_at(snapped, b), point_at(snapped, c)
        faces[count, 0], faces[count, 1], faces[count, 2], kept[count] = a, b, c, face
        count += min(min(apart(p, q), apart(q, r)), apart(r, p)) > 0
    return count


@helper
def _split_towards(
    vertex: int, node: int, parent: np.ndarray, children: np.ndarray, positions: np.ndarray, flags: np.ndarray
) -> int:
    """Undo the collapse that made `node`, and return its child that holds `vertex`."""
    near = vertex
    while parent[near] != node:
        near = parent[near]
    if not flags[node] & _UNDONE:
        flags[node] |= _UNDONE
        far, old = children[node, 0] + children[node, 1] - near, point_at(positions, node)
        # The decimator's position is better than a mean, so it goes to the child that it suits.
        heir = far if apart(point_at(positions, far), old) < apart(point_at(positions, near), old) else near
        if children[heir, 0] >= 0:
            positions[heir, 0], positions[heir, 1], positions[heir, 2] = old
    return near


@compiled
def _undo(
    points: np.ndarray,
    corners: np.ndarray,
    lost: int,
    depth: int,
    parent: np.ndarray,
    children: np.ndarray,
    cluster: np.ndarray,
    positions: np.ndarray,
    flags: np.ndarray,
) -> bool:
    """Split the cluster nearest to each point. The first `lost` of them lie on the source."""
    done = False
    for row in range(len(points)):
        point, vertex, least = point_at(points, row), -1, np.inf
        for corner in range(3):
            candidate = corners[row, corner]
            if cluster[candidate] != candidate:
                distance = apart(point, point_at(positions, candidate if row < lost else cluster[candidate]))
                if distance < least:
                    vertex, least = candidate, distance
        if vertex < 0:
            # The finer triangle is fully restored, so the error must come from snapping it.
            for corner in range(3):
                node = corners[row, corner]
                if not flags[node] & _UNSNAPPED:
                    flags[node], done = _UNSNAPPED, True
            continue
        node, done = cluster[vertex], True
        if flags[node] & _UNDONE and depth < 4:  # a worse spot has just split it, which may be enough
            continue
        for _ in range(depth):
            if node != vertex:
                node = _split_towards(vertex, node, parent, children, positions, flags)
        positions[node, 0], positions[node, 1], positions[node, 2] = point_at(positions, vertex)
    return done
