"""Cut a level into its nodes, and round it to the lattice. Positions count steps from the grid's origin."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.distinct import keep_distinct
from meshlod.geometry.grid import Grid
from meshlod.geometry.order import interleave
from meshlod.geometry.planes import split_on_planes
from meshlod.geometry.undrawn import COLLAPSED, DRAWN, FLAT, Rounded, mend_undrawn
from meshlod.geometry.weld import find_border, first_equal, renumber
from meshlod.mesh import Mesh


class Fragment(NamedTuple):
    node: int
    """The Z-order key of the node's position."""
    octants: int
    """Bit `i` is set if octant `i` holds triangles."""
    mesh: Mesh
    """Lattice integers within the node."""


class Cut(NamedTuple):
    fragments: list[Fragment]
    displacement: float
    """No point of the surface moved farther than this length."""


def cut(mesh: Mesh, grid: Grid, lod: int, *, keep_apart: bool = False) -> Cut:
    """With `keep_apart`, different points stay different, so that a manifold stays one."""
    step, halves = grid.step(lod), int(lod > 0)
    points, faces, regions = split_on_planes(mesh, step, grid.top, halves)
    rounded, nodes = np.empty(points.shape, np.int64), np.empty(len(faces), np.int64)
    surface = Rounded(points, rounded, faces, np.empty(len(faces), np.uint8), regions)
    displacement, some_undrawn, several_nodes = _round_and_file(surface, step, halves, nodes)
    if keep_apart and several_nodes and _part_equal_points(surface, grid.top):
        some_undrawn = _round_and_file(surface._replace(exact=rounded * 1.0), step, halves, nodes)[1]
        displacement = float(np.sqrt((((rounded - points) * step) ** 2).sum(axis=1).max()))
    if some_undrawn:
        numbers = np.arange(regions.max() + 2)
        planes = (numbers >> halves) * grid.top + (numbers & halves) * (grid.top + 1) // 2
        surface = surface._replace(faces=first_equal(rounded).take(faces))
        rounded, faces, kept, strayed = mend_undrawn(surface, planes, step)
        nodes, displacement = nodes[kept], max(displacement, strayed)
    starts = [0, len(nodes)]
    if several_nodes:
        order = nodes.argsort(kind="stable")
        nodes, faces = nodes[order], faces.take(order, axis=0)
        starts = [0, *((nodes[1:] != nodes[:-1]).nonzero()[0] + 1).tolist(), len(nodes)]
    scratch, fragments = np.full(len(rounded), -1, np.int32), []
    for start, end in pairwise(starts):
        own, node = faces[start:end], int(nodes[start])
        used = renumber(own, scratch)
        local = np.empty((len(used), 3), np.uint32)
        octants = _localise(rounded, used, own, node, grid.top, local)
        if octants < 0:
            raise AssertionError(f"cutting left a vertex outside its node at level {lod}")
        fragments.append(Fragment(node, octants, Mesh(local, own)))
    return Cut(fragments, displacement)


def _part_equal_points(surface: Rounded, top: int) -> bool:
    """On the nodes' walls, which they stay on. Those of an open border stay where the next tile has them."""
    exact, rounded = surface.exact + 0.0, surface.points
    x, y, z = (rounded % top == 0).T
    on_walls = np.flatnonzero(x | y | z)
    # Each triangle that was split has its own copy of the new points.
    firsts, copies = np.unique(first_equal(exact[on_walls]), return_inverse=True)
    rows = on_walls[firsts]
    points = rounded[rows]

    def held(some: np.ndarray) -> np.ndarray:
        on_border = find_border(Mesh(exact, first_equal(exact).take(surface.faces)))
        return (points[some] % top == 0) | on_border[rows[some], None]

    if moved := keep_distinct(points, exact[rows], held):
        rounded[on_walls] = points[copies]
    return moved


@helper
def is_flat(points: np.ndarray, faces: np.ndarray, face: int) -> bool:
    """Whether a triangle's corners, which are integers within one node, lie on a line."""
    a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    x, y, z = np.int64(points[a, 0]), np.int64(points[a, 1]), np.int64(points[a, 2])
    p, q, r = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    u, v, w = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
    return (q * w == r * v) & (r * u == p * w) & (p * v == q * u)


@helper
def _same(rounded: np.ndarray, a: np.int32, b: np.int32) -> bool:
    return (
        (rounded[a, 0] == rounded[b, 0]) & (rounded[a, 1] == rounded[b, 1]) & (rounded[a, 2] == rounded[b, 2])
    )


@compiled
def _round_and_file(
    surface: Rounded, step: np.ndarray, halves: int, nodes: np.ndarray
) -> tuple[float, bool, bool]:
    """Round the points, and find each triangle's shape and node.

    Returns the farthest that a point moved, whether any triangle is undrawn, and if there are several nodes.
    """
    exact, rounded, faces, shapes, regions = surface
    farthest = 0.0
    for row in range(len(exact)):
        moved = 0.0
        for axis in range(3):
            rounded[row, axis] = np.rint(exact[row, axis])
            moved += ((rounded[row, axis] - exact[row, axis]) * step[axis]) ** 2
        farthest = max(farthest, moved)
    some = several = False
    place, node = (-1, -1, -1), 0
    for face in range(len(faces)):
        x, y, z = regions[face, 0] >> halves, regions[face, 1] >> halves, regions[face, 2] >> halves
        if (x, y, z) != place:
            place, node, several = (x, y, z), interleave(x, y, z), face > 0
        nodes[face], shapes[face] = node, DRAWN
        if is_flat(rounded, faces, face):
            a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
            is_collapsed = _same(rounded, a, b) | _same(rounded, b, c) | _same(rounded, c, a)
            shapes[face], some = COLLAPSED if is_collapsed else FLAT, True
    return np.sqrt(farthest), some, several


@compiled
def _localise(
    rounded: np.ndarray, used: np.ndarray, faces: np.ndarray, node: int, top: int, local: np.ndarray
) -> int:
    """Fill in the positions within the node, and return the occupied octants, or -1 for a point outside."""
    for axis in range(3):
        corner = 0
        for bit in range(20):
            corner |= (node >> (3 * bit + axis) & 1) << bit
        for row in range(len(used)):
            value = rounded[np.uint32(used[row]), axis] - corner * top
            if not 0 <= value <= top:
                return -1
            local[row, axis] = value
    octants, half = 0, (top + 1) // 2
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        octant = 0
        for axis in range(3):
            octant |= (max(max(local[a, axis], local[b, axis]), local[c, axis]) > half) << axis
        octants |= 1 << octant
    return octants
