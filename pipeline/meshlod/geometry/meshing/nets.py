"""Join a label's voxel faces into a surface net: a quad for each face, and a vertex where quads meet.

Voxels that share an edge are joined along it, and those that share only a corner are not. So several
*sheets* of the surface can pass through one corner, and each has its own vertex there.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.corners import Corners
from meshlod.geometry.meshing.options import HALO


class Net(NamedTuple):
    corner_of: np.ndarray
    """For each vertex, the row of its corner."""
    sheets: np.ndarray
    """For each vertex, which of its corner's sheets it is on."""
    quads: np.ndarray
    """(m, 4) vertices, anticlockwise seen from outside. Those in the halo are included."""
    owned: np.ndarray
    """For each quad, whether its voxel is one of the block's own."""
    masks: np.ndarray
    """For each vertex, a bit for each of its faces that the block owns."""


def _voxels_beside(face: int) -> tuple[int, int]:
    axis = face // 4
    low = (face & 1) << (axis + 1) % 3 | (face >> 1 & 1) << (axis + 2) % 3
    return low, low | 1 << axis


def _sheets_of(pattern: int) -> list[int]:
    """The sheet of each of a corner's twelve faces, or -1 where the face is not on the surface."""
    outside = {
        face: high if pattern >> low & 1 else low
        for face, (low, high) in enumerate(map(_voxels_beside, range(12)))
        if (pattern >> low ^ pattern >> high) & 1
    }
    group = {face: face for face in outside}
    for axis, side in product(range(3), range(2)):
        at_edge = [face for face in outside if face // 4 != axis and outside[face] >> axis & 1 == side]
        for one, other in product(at_edge, at_edge):
            if one < other and (len(at_edge) == 2 or outside[one] == outside[other]):
                old, new = group[other], group[one]
                group = {face: new if value == old else value for face, value in group.items()}
    order = sorted(set(group.values()))
    return [order.index(group[face]) if face in group else -1 for face in range(12)]


_SHEETS = np.array([_sheets_of(pattern) for pattern in range(256)], np.int8)
_SHEET_COUNTS = _SHEETS.max(axis=1) + 1


def build_net(corners: Corners, links: np.ndarray, shape: tuple[int, ...]) -> Net:
    """The net of a label in an array of `shape` voxels, which includes the halo."""
    return Net(*_build_net(corners.at, corners.patterns, links, np.array(shape) - HALO))


@compiled
def _build_net(
    at: np.ndarray, patterns: np.ndarray, links: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    first, vertices = np.empty(len(at), np.uint32), 0
    for row in range(len(at)):
        first[row] = vertices
        vertices += _SHEET_COUNTS[patterns[row]]
    corner_of, sheets = np.empty(vertices, np.uint32), np.empty(vertices, np.uint8)
    quads, owned = np.empty((3 * len(at), 4), np.uint32), np.empty(3 * len(at), np.bool_)
    masks, count = np.zeros(vertices, np.uint16), 0
    for a in range(len(at)):
        pattern = patterns[a]
        for sheet in range(_SHEET_COUNTS[pattern]):
            corner_of[first[a] + sheet], sheets[first[a] + sheet] = a, sheet
        # Each face is made at its lowest corner.
        for axis, u, v in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            face = 4 * axis
            if _SHEETS[pattern, face + 3] < 0 or min(links[a, 2 * u + 1], links[a, 2 * v + 1]) < 0:
                continue
            b, d = np.uint32(links[a, 2 * u + 1]), np.uint32(links[a, 2 * v + 1])
            c = np.uint32(links[b, 2 * v + 1])
            above = pattern >> 7
            quads[count, 0] = first[a] + _SHEETS[pattern, face + 3]
            quads[count, 1 + 2 * above] = first[b] + _SHEETS[patterns[b], face + 2]
            quads[count, 2] = first[c] + _SHEETS[patterns[c], face]
            quads[count, 3 - 2 * above] = first[d] + _SHEETS[patterns[d], face + 1]
            own = (at[a, axis] + above - 1 >= HALO) & (at[a, axis] + above - 1 < end[axis])
            own &= (at[a, u] >= HALO) & (at[a, u] < end[u]) & (at[a, v] >= HALO) & (at[a, v] < end[v])
            owned[count] = own
            masks[quads[count, 0]] |= own << face + 3
            masks[quads[count, 1 + 2 * above]] |= own << face + 2
            masks[quads[count, 2]] |= own << face
            masks[quads[count, 3 - 2 * above]] |= own << face + 1
            count += 1
    return corner_of, sheets, quads[:count], owned[:count], masks


@compiled
def split_quads(quads: np.ndarray, owned: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The owned quads as triangles, each cut along its shorter diagonal, and which vertices are on a seam."""
    faces, count = np.empty((2 * len(quads), 3), np.int32), 0
    sides = np.zeros(len(points), np.uint8)
    for quad in range(len(quads)):
        a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
        for vertex in (a, b, c, d):
            sides[vertex] |= 1 + owned[quad]
        if owned[quad]:
            longer = 0
            for axis in range(3):
                one, other = points[a, axis] - points[c, axis], points[b, axis] - points[d, axis]
                longer += one * one - other * other
            if longer > 0:
                a, b, c, d = b, c, d, a
            faces[count, 0], faces[count, 1], faces[count, 2] = a, b, c
            faces[count + 1, 0], faces[count + 1, 1], faces[count + 1, 2] = a, c, d
            count += 2
    return faces[:count], sides == 3


@compiled
def first_covers(faces: np.ndarray) -> np.ndarray:
    """Pairs of a vertex and a triangle that has it. Those triangles came from the faces at its corner."""
    covers = np.empty((3 * len(faces), 2), np.uint32)
    for face in range(len(faces)):
        for corner in range(3):
            covers[3 * face + corner, 0], covers[3 * face + corner, 1] = faces[face, corner], face
    return covers
