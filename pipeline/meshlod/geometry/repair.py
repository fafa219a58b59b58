"""Hold a decimated level to an error budget, by undoing collapses where it strays too far.

Every mesh on the way comes from the finer one by merging vertices, so a closed surface stays closed.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.decimate import Collapses
from meshlod.geometry.distance import survey_faces, survey_leaves
from meshlod.geometry.nearest import STACK_DEPTH, nearest_faces
from meshlod.geometry.quantize import Lattice, snap
from meshlod.geometry.tree import LEFT, RIGHT, Tree, build_tree, leaves
from meshlod.geometry.vectors import apart, corners_of, point_at
from meshlod.geometry.weld import compact, weld
from meshlod.mesh import Mesh

_MOST_ROUNDS = 24
LEAF = 3
DEPTHS = (1, 2, 2, 3, 4, 6, 32)
STATS = []

# What is known of a node of the forest.
_UNDONE, _UNSNAPPED, _PLACED, _MOVED = 1, 2, 4, 8


class Draft(NamedTuple):
    """A level as the decimator left it."""

    fine: Tree
    keys: np.ndarray
    collapses: Collapses


class Repaired(NamedTuple):
    mesh: Mesh
    """Unsnapped, for the next level to start from."""
    snapped: Mesh
    error: float
    """The two-sided distance from `snapped` to the source."""


def drafted_tree(draft: Draft) -> Tree | None:
    """The decimator's own result, unless nothing is left of it."""
    return _Level(draft, None).tree


def repair(draft: Draft, source: Tree, lattice: Lattice, least: float, budget: float) -> Repaired:
    level = _Level(draft, lattice)
    source_error = np.zeros(len(source.links), np.float32)
    level_error = np.zeros(len(draft.fine.faces), np.float32)
    stale = leaves(source.links)
    for attempt in range(_MOST_ROUNDS):
        depth = DEPTHS[min(attempt, len(DEPTHS) - 1)]
        if level.tree is None:
            level.undo(draft.fine.vertices[draft.fine.faces[:1, 0]], np.zeros(1, np.int64), 0, depth)
            continue
        changed = level.changed.nonzero()[0]
        lost = survey_leaves(source, stale, level.tree, least, budget)
        least = min(max(least, lost[:, 3].max(initial=0)), budget)
        added = survey_faces(level.tree, changed, source, least, budget)
        source_error[stale], level_error[level.kept[changed]] = lost[:, 3], added[:, 3]
        lost, is_added = lost[lost[:, 3] > budget, :3], added[:, 3] > budget
        STATS.append((attempt, len(stale), len(lost), is_added.sum()))
        if attempt == _MOST_ROUNDS - 1 or not (len(lost) or is_added.any()):
            break
        culprits = np.concatenate([nearest_faces(lost, draft.fine)[1], level.kept[changed[is_added]]])
        before, kept = level.tree, level.kept
        if not level.undo(np.concatenate([lost, added[is_added, :3]]), culprits, len(lost), depth):
            break
        is_stale = source_error > budget
        gone = before.faces[level.face_moved[kept]]
        _mark_near(before.vertices, gone, budget, source_error, source.links, source.boxes, np.empty(STACK_DEPTH, np.int32), is_stale)
        stale = is_stale.nonzero()[0]
    assert level.tree is not None
    error = max(float(source_error.max()), float(level_error[level.kept].max()))
    mesh = weld(compact(level.positions, level.cluster[draft.fine.faces[level.unmerged]]))
    return Repaired(mesh, compact(level.tree.vertices, level.tree.faces), error)


class _Level:
    """The mesh that the collapses not yet undone leave."""

    def __init__(self, draft: Draft, lattice: Lattice | None) -> None:
        self.draft, self.lattice = draft, lattice
        self.positions = draft.collapses.positions if lattice is None else draft.collapses.positions.copy()
        self.snapped = self.positions if lattice is None else np.empty_like(self.positions)
        # Borders stay exact: they are outlines, or seams with a neighbour that is repaired elsewhere.
        self.flags = draft.collapses.on_border * np.uint8(_UNSNAPPED)
        self.cluster = np.empty(len(self.positions), np.int32)
        self.face_moved = np.empty(len(draft.fine.faces), np.bool_)
        self.unmerged = np.empty(len(draft.fine.faces), np.bool_)
        self._rebuild()

    def undo(self, points: np.ndarray, faces: np.ndarray, lost: int, depth: int) -> bool:
        """Restore detail at `points`, each beside a triangle of the finer mesh. False if none is left to restore."""
        parent, children, _, _ = self.draft.collapses
        fine = self.draft.fine
        done = _undo(points, fine.faces[faces], lost, depth, parent, children, self.cluster, self.positions, self.flags)
        if done:
            self.snapped = self.snapped.copy()
            self._rebuild()
        return done

    def _rebuild(self) -> None:
        fine = self.draft.fine
        _find_clusters(self.draft.collapses.parent, self.flags, self.cluster)
        if self.lattice is not None:
            _place(self.cluster, self.positions, *self.lattice, self.flags, self.snapped)
        faces, kept = np.empty_like(fine.faces), np.empty(len(fine.faces), np.int64)
        count = _keep_faces(fine.faces, self.cluster, self.snapped, self.flags, faces, kept, self.unmerged, self.face_moved)
        self.kept = kept[:count]
        self.changed = self.face_moved[self.kept]
        self.tree = build_tree(Mesh(self.snapped, faces[:count]), self.draft.keys[self.kept], LEAF) if count else None


@compiled
def _find_clusters(parent: np.ndarray, flags: np.ndarray, cluster: np.ndarray) -> None:
    """For each node, the highest one that it is still merged into."""
    for node in range(len(parent) - 1, -1, -1):
        above = parent[node]
        cluster[node] = node if above < 0 or flags[above] & _UNDONE else cluster[above]


@compiled
def _place(
    cluster: np.ndarray, positions: np.ndarray, axes: np.ndarray, top: int, flags: np.ndarray, snapped: np.ndarray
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
        count += apart(p, q) * apart(q, r) * apart(r, p) > 0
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
    """The first `lost` points are on the source, and the others on the level."""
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
            # The finer triangle is back whole, so only the snapping is left to blame.
            for corner in range(3):
                node = corners[row, corner]
                if not flags[node] & _UNSNAPPED:
                    flags[node], done = _UNSNAPPED, True
            continue
        node, done = np.int64(cluster[vertex]), True
        if flags[node] & _UNDONE and depth < 4:
            continue
        for _ in range(depth):
            if node != vertex:
                node = _split_towards(vertex, node, parent, children, positions, flags)
        positions[node, 0], positions[node, 1], positions[node, 2] = point_at(positions, vertex)
    return done


@compiled
def _mark_near(
    points: np.ndarray,
    faces: np.ndarray,
    budget: float,
    errors: np.ndarray,
    links: np.ndarray,
    boxes: np.ndarray,
    stack: np.ndarray,
    marked: np.ndarray,
) -> None:
    """Mark the leaves whose distance may have been measured to one of these triangles."""
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        low = min(min(a[0], b[0]), c[0]), min(min(a[1], b[1]), c[1]), min(min(a[2], b[2]), c[2])
        high = max(max(a[0], b[0]), c[0]), max(max(a[1], b[1]), c[1]), max(max(a[2], b[2]), c[2])
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            x = max(max(boxes[node, 0] - high[0], low[0] - boxes[node, 3]), 0.0)
            y = max(max(boxes[node, 1] - high[1], low[1] - boxes[node, 4]), 0.0)
            z = max(max(boxes[node, 2] - high[2], low[2] - boxes[node, 5]), 0.0)
            gap = x * x + y * y + z * z
            if links[node, LEFT] < 0:
                marked[node] |= gap <= errors[node] ** 2
            elif gap <= budget * budget:
                stack[depth], stack[depth + 1] = links[node, LEFT], links[node, RIGHT]
                depth += 2
