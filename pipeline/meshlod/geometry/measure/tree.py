"""A tree of bounding boxes over triangles in Z-order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Point, apart, between
from meshlod.mesh import Mesh

PARENT, LEFT, RIGHT = 0, 1, 2
_LONGEST_CHAIN = 32


class Tree(NamedTuple):
    vertices: np.ndarray
    faces: np.ndarray
    neighbours: np.ndarray
    """(m, 3) a triangle across the edge opposite each corner, or -1. Only a hint for searches."""
    links: np.ndarray
    """(nodes, 3) parent, left and right; node 0 is the root. A leaf holds the faces `~left` up to `right`."""
    boxes: np.ndarray
    """(nodes, 6) float32 low and high corners."""

    @property
    def mesh(self) -> Mesh:
        return Mesh(self.vertices, self.faces)


def build_tree(mesh: Mesh, keys: np.ndarray, leaf_size: int = 12, *, hints: bool = True) -> Tree:
    """`keys` are the triangles' ascending Z-order keys. A tree that is seldom searched needs no `hints`."""
    links = split_keys(keys, leaf_size)
    boxes = np.empty((len(links), 6), np.float32)
    _fit_boxes(mesh.vertices, mesh.faces, links, boxes)
    neighbours = find_neighbours(mesh) if hints else np.full(mesh.faces.shape, -1, np.int32)
    return Tree(mesh.vertices, mesh.faces, neighbours, links, boxes)


def find_neighbours(mesh: Mesh) -> np.ndarray:
    """(m, 3) a triangle across the edge opposite each corner, or -1. A crowded vertex can hide one."""
    neighbours, newest = np.empty(mesh.faces.shape, np.int32), np.empty(len(mesh.vertices), np.int32)
    _pair_edges(mesh.faces, newest, np.empty((mesh.faces.size, 2), np.int32), neighbours.reshape(-1))
    return neighbours


def split_keys(keys: np.ndarray, leaf_size: int) -> np.ndarray:
    """The links of a tree that halves space until no leaf has more than `leaf_size` keys."""
    links = np.empty((2 * len(keys), 3), np.int32)  # the worst case; untouched pages cost nothing
    return links[: _split_keys(keys, leaf_size, links)].copy()


def leaves(links: np.ndarray) -> np.ndarray:
    return (links[:, LEFT] < 0).nonzero()[0]


def patches(tree: Tree, radius: float) -> np.ndarray:
    """Nodes that hold each triangle once: the highest that are no larger than `radius`, or else leaves."""
    found = np.empty(len(tree.links) + 1, np.int64)
    return found[: _patches(tree.links, tree.boxes, radius, found)]


def run_starts(keys: np.ndarray, most: int) -> np.ndarray:
    """The bounds of runs of at most `most` keys, each of which ends where the curve leaves a box."""
    starts = [0]
    if len(keys) > most:
        links = split_keys(keys, most)
        for start, end in pairwise([*sorted((~links[leaves(links), LEFT]).tolist()), len(keys)]):
            if end - starts[-1] > most:
                starts.append(start)
    return np.array([*starts, len(keys)])


def join_trees(trees: Sequence[Tree]) -> Tree:
    """One tree over them all, without sorting anything again."""
    if len(trees) == 1:
        return trees[0]
    top = split_keys(np.arange(len(trees)), 1)
    links = np.concatenate([top, *(tree.links for tree in trees)])
    boxes = np.concatenate([np.empty((len(top), 6), np.float32), *(tree.boxes for tree in trees)])
    neighbours = np.concatenate([tree.neighbours for tree in trees])
    roots, node, face = [], len(top), 0
    for tree in trees:
        own, is_leaf = links[node : node + len(tree.links)], tree.links[:, LEFT] < 0
        own[:, PARENT] += node
        own[:, LEFT] += np.where(is_leaf, -face, node)
        own[:, RIGHT] += np.where(is_leaf, face, node)
        neighbours[face : face + len(tree.faces)] += (tree.neighbours >= 0) * np.int32(face)
        roots.append(node)
        node, face = node + len(tree.links), face + len(tree.faces)
    # Each leaf of the top gives its place to one tree's root, and stays behind as an empty leaf.
    for node in range(len(top) - 1, -1, -1):
        if top[node, LEFT] < 0:
            links[node, LEFT:] = ~0, 0
            boxes[node] = boxes[roots[~top[node, LEFT]]]
            continue
        children = [
            child if top[child, LEFT] >= 0 else roots[~top[child, LEFT]] for child in top[node, LEFT:]
        ]
        links[node, LEFT:], links[children, PARENT] = children, node
        boxes[node] = *boxes[children, :3].min(axis=0), *boxes[children, 3:].max(axis=0)
    mesh = Mesh.concatenate([tree.mesh for tree in trees])
    return Tree(mesh.vertices, mesh.faces, neighbours, links, boxes)


@helper
def ball_around(boxes: np.ndarray, node: int) -> tuple[Point, float]:
    """A node's centre and radius."""
    low = boxes[node, 0] + 0.0, boxes[node, 1] + 0.0, boxes[node, 2] + 0.0
    high = boxes[node, 3] + 0.0, boxes[node, 4] + 0.0, boxes[node, 5] + 0.0
    return between(low, high), np.sqrt(apart(low, high)) / 2


@compiled
def _patches(links: np.ndarray, boxes: np.ndarray, radius: float, found: np.ndarray) -> int:
    """Fill `found` in Z-order, using its far end as the stack. Returns the number of nodes."""
    count, top = 0, len(found) - 1
    found[top] = 0
    while top < len(found):
        node = found[top]
        if links[node, LEFT] < 0 or ball_around(boxes, node)[1] <= radius:
            found[count], count, top = node, count + 1, top + 1
        else:
            found[top], found[top - 1], top = links[node, RIGHT], links[node, LEFT], top - 1
    return count


@compiled
def _split_keys(keys: np.ndarray, leaf_size: int, links: np.ndarray) -> int:
    links[0, PARENT], links[0, LEFT], links[0, RIGHT] = -1, ~0, len(keys)
    node, count = 0, 1
    while node < count:
        start, end = ~links[node, LEFT], np.int64(links[node, RIGHT])
        if end - start > leaf_size:
            middle, first = (start + end) // 2, keys[start]
            differing = first ^ keys[end - 1]
            if differing:
                # The first key that has the highest differing bit set: x ^ differing < x says that x has it.
                low, middle = np.int64(start), end - 1
                while middle - low > 1:
                    probe = (low + middle) // 2
                    bits = keys[probe] ^ first
                    if bits ^ differing < bits:
                        middle = probe
                    else:
                        low = probe
            links[count, PARENT], links[count, LEFT], links[count, RIGHT] = node, ~start, middle
            links[count + 1, PARENT], links[count + 1, LEFT], links[count + 1, RIGHT] = node, ~middle, end
            links[node, LEFT], links[node, RIGHT] = count, count + 1
            count += 2
        node += 1
    return count


@compiled
def _fit_boxes(points: np.ndarray, faces: np.ndarray, links: np.ndarray, boxes: np.ndarray) -> None:
    for node in range(len(links) - 1, -1, -1):
        left, right = links[node, LEFT], links[node, RIGHT]
        if left >= 0:
            for axis in range(3):
                boxes[node, axis] = min(boxes[left, axis], boxes[right, axis])
                boxes[node, 3 + axis] = max(boxes[left, 3 + axis], boxes[right, 3 + axis])
            continue
        x0 = y0 = z0 = np.inf
        x1 = y1 = z1 = -np.inf
        for face in range(~left, right):
            for corner in range(3):
                vertex = np.uint32(faces[np.uint32(face), corner])
                x, y, z = points[vertex, 0], points[vertex, 1], points[vertex, 2]
                x0, y0, z0, x1, y1, z1 = (
                    min(x0, x),
                    min(y0, y),
                    min(z0, z),
                    max(x1, x),
                    max(y1, y),
                    max(z1, z),
                )
        boxes[node, 0], boxes[node, 1], boxes[node, 2] = x0, y0, z0
        boxes[node, 3], boxes[node, 4], boxes[node, 5] = x1, y1, z1


@compiled
def _pair_edges(faces: np.ndarray, newest: np.ndarray, edges: np.ndarray, neighbours: np.ndarray) -> None:
    """An edge waits for its twin in a chain on its higher vertex, as (next edge, lower vertex)."""
    for vertex in range(len(newest)):
        newest[vertex] = -1
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for corner in range(3):
            edge, low, high = np.uint32(3 * face + corner), min(b, c), np.uint32(max(b, c))
            other, steps = newest[high], 0
            while other >= 0 and edges[np.uint32(other), 1] != low:
                other, steps = edges[np.uint32(other), 0] if steps < _LONGEST_CHAIN else -1, steps + 1
            if other >= 0:
                neighbours[edge], neighbours[np.uint32(other)] = np.uint32(other) // np.uint32(3), face
            else:
                edges[edge, 0], edges[edge, 1], newest[high], neighbours[edge] = newest[high], low, edge, -1
            a, b, c = b, c, a
