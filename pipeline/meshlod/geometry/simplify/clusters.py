"""A coarse level as clusters of the finer level's vertices, which can be split again where detail is missed.

Every mesh on the way comes from the finer one by merging vertices, so a closed surface stays closed.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import Tree, build_tree
from meshlod.geometry.quantize import NO_LATTICE, Lattice
from meshlod.geometry.simplify.forest import Forest
from meshlod.geometry.simplify.settling import UNDONE, UNSNAPPED, ClusterNodes, KeptFaces, settle
from meshlod.geometry.vectors import apart, point_at
from meshlod.geometry.weld import compact, weld
from meshlod.mesh import Mesh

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
        self._draft, self._lattice, forest = draft, lattice, draft.forest
        positions = snapped = forest.positions
        if lattice is not None:
            positions, snapped = positions.copy(), np.empty_like(positions)
        flags, cluster = forest.held * np.uint8(UNSNAPPED), np.empty(len(positions), np.int32)
        self._nodes = ClusterNodes(forest.parent, forest.children, cluster, positions, snapped, flags)
        self.face_moved, self._unmerged = np.empty((2, len(draft.fine.faces)), np.bool_)
        self._rebuild()

    def undo(
        self, lost: np.ndarray, lost_at: np.ndarray, added: np.ndarray, added_at: np.ndarray, depth: int
    ) -> bool:
        """Restore detail at points of the source that are `lost`, and points of the level that were `added`.

        Each comes with the finer triangle to bring back. False if all of those are back already.
        """
        points, rows = np.concatenate([lost, added]), np.concatenate([lost_at, added_at])
        if not _undo(points, self._draft.fine.faces[rows], len(lost), depth, self._nodes):
            return False
        self._nodes = self._nodes._replace(snapped=self._nodes.snapped.copy())  # the old tree keeps its own
        self._rebuild()
        return True

    def keep_something(self) -> None:
        """Undo collapses until there is a triangle, since an empty level has no distance to measure."""
        first = np.zeros(1, np.int64)
        point = self._draft.fine.vertices[self._draft.fine.faces[first, 0]]
        while not len(self.kept) and self.undo(point, first, point[:0], first[:0], 1):
            self.face_moved[:] = True

    def unsnapped(self) -> Mesh:
        faces = self._nodes.cluster.take(self._draft.fine.faces.compress(self._unmerged, axis=0))
        return weld(compact(self._nodes.positions, faces))

    def _rebuild(self) -> None:
        fine = self._draft.fine.faces
        level = KeptFaces(np.empty_like(fine), np.empty(len(fine), np.int64), self._unmerged, self.face_moved)
        count = settle(fine, self._nodes, self._lattice or NO_LATTICE, level)
        self.kept = level.rows[:count]
        if count:
            mesh, keys = Mesh(self._nodes.snapped, level.faces[:count].copy()), self._draft.keys[self.kept]
            self.tree = build_tree(mesh, keys, _LEAF_SIZE, hints=self._lattice is not None)


@helper
def _split_towards(
    vertex: int, node: int, parent: np.ndarray, children: np.ndarray, positions: np.ndarray, flags: np.ndarray
) -> int:
    """Undo the collapse that made `node`, and return its child that holds `vertex`."""
    near = vertex
    while parent[near] != node:
        near = parent[near]
    if not flags[node] & UNDONE:
        flags[node] |= UNDONE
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
    nodes: ClusterNodes,
) -> bool:
    """Split the cluster nearest to each point. The first `lost` of them lie on the source."""
    (parent, children, cluster, positions, _, flags), done = nodes, False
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
                if not flags[node] & UNSNAPPED:
                    flags[node], done = UNSNAPPED, True
            continue
        node, done = cluster[vertex], True
        if flags[node] & UNDONE and depth < 4:  # a worse spot has just split it, which may be enough
            continue
        for _ in range(depth):
            if node != vertex:
                node = _split_towards(vertex, node, parent, children, positions, flags)
        positions[node, 0], positions[node, 1], positions[node, 2] = point_at(positions, vertex)
    return done
