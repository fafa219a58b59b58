"""Triangles whose edges can be collapsed without changing their topology.

Half-edge 4t + i leaves corner i of triangle t. Indices are unsigned, which spares a test at each use.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper

NO_EDGE = 2**32 - 1
LOCKED = 8
"""In `pins`: the vertex is on an open border, and stays."""


class Fabric(NamedTuple):
    points: np.ndarray
    """(n, 4) each vertex's x, y and z in space, and its distance to the voxels as a share of the error."""
    normals: np.ndarray
    pins: np.ndarray
    """Only vertices with equal pins merge, and those that have any stay in their plane."""
    starts: np.ndarray
    """For each half-edge, the vertex that it leaves. Row 4t + 3 is 0 once the triangle is gone."""
    twins: np.ndarray


class MergedFan(NamedTuple):
    """The triangles that would surround the vertex into which an edge collapses."""

    edge: np.uint32
    sides: int
    """How many they are, or 0 if the edge cannot collapse."""
    split: int
    """How many of them, which come first, leave the edge's start."""


def weave(points: np.ndarray, normals: np.ndarray, pins: np.ndarray, faces: np.ndarray) -> Fabric:
    starts, twins = np.empty((2, 4 * len(faces)), np.uint32)
    fabric = Fabric(points, normals, pins, starts, twins)
    _pair_edges(fabric, faces, np.full(len(pins), NO_EDGE, np.uint32), np.empty_like(starts))
    return fabric


@helper
def after(edge: np.uint32) -> np.uint32:
    return np.uint32(edge & 0xFFFFFFFC | 0b001001 >> 2 * (edge & 3) & 3)


@helper
def _before(edge: np.uint32) -> np.uint32:
    return np.uint32(edge & 0xFFFFFFFC | 0b010010 >> 2 * (edge & 3) & 3)


@helper
def find_fan(fabric: Fabric, edge: np.uint32, spokes: np.ndarray) -> MergedFan:
    """Fill `spokes` with the fan's half-edges that leave the merged vertex, anticlockwise.

    It has no sides if `spokes` is too short, or if the collapse would join two edges or make a sharp tip.
    """
    starts, twins = fabric.starts, fabric.twins
    back, count, split, refused = twins[edge], 0, 0, False
    for first, last in ((edge, after(back)), (back, after(edge))):
        split, spoke = count, twins[_before(first)]
        while spoke != last and count < len(spokes):
            spokes[count] = spoke
            count += 1
            spoke = twins[_before(spoke)]
        refused |= (spoke != last) | (count == split)
    for row in range(split + 1, count):
        neighbour = starts[after(spokes[row])]
        for other in range(1, split):
            refused |= neighbour == starts[after(spokes[other])]
    return MergedFan(edge, 0 if refused | (count < 4) else count, split)


@helper
def merge_ends(fabric: Fabric, fan: MergedFan, spokes: np.ndarray) -> None:
    """Merge the edge's end into its start."""
    starts, twins = fabric.starts, fabric.twins
    for row in range(fan.split, fan.sides):
        starts[spokes[row]] = starts[fan.edge]
    for side in (fan.edge, twins[fan.edge]):
        one, other = twins[after(side)], twins[_before(side)]
        twins[one], twins[other], starts[side | 3] = other, one, 0


@compiled
def _pair_edges(fabric: Fabric, faces: np.ndarray, newest: np.ndarray, older: np.ndarray) -> None:
    """A half-edge waits for its twin in a chain, from its start's `newest` along `older`."""
    starts, twins = fabric.starts, fabric.twins
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        starts[4 * face], starts[4 * face + 1], starts[4 * face + 2], starts[4 * face + 3] = a, b, c, 1
        twins[4 * face + 3] = 0
        for turn, (start, end) in enumerate(((a, b), (b, c), (c, a))):
            edge, other = np.uint32(4 * face + turn), newest[end]
            while other != NO_EDGE and starts[after(other)] != start:
                other = older[other]
            twins[edge] = other
            if other == NO_EDGE:
                older[edge], newest[start] = newest[start], edge
            else:
                twins[other] = edge
    for row in range(len(starts)):
        if twins[row] == NO_EDGE:
            fabric.pins[starts[row]] |= LOCKED
