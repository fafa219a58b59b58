"""Join a label's voxel faces into a surface net: a quad for each face, and a vertex where quads meet.

Voxels that share an edge are joined along it, and those that share only a corner are not. So several
*sheets* of the surface can pass through one corner, and each has its own vertex there.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.corners import Corners, link_corners
from meshlod.geometry.meshing.options import HALO


class Net(NamedTuple):
    """The nets of some labels, one after another."""

    at: np.ndarray
    """(n, 3) int32, each vertex's corner."""
    corner_of: np.ndarray
    """For each vertex, the row of its corner."""
    sheets: np.ndarray
    """For each vertex, four times its corner's pattern, plus which of that corner's sheets it is on."""
    pins: np.ndarray
    """For each vertex, a bit for each axis along which it lies on a face of the volume."""
    masks: np.ndarray
    """For each vertex, a bit for each of its faces that the block owns."""
    quads: np.ndarray
    """(m, 4) vertices, anticlockwise seen from outside. Those in the halo are included."""
    owned: np.ndarray
    """For each quad, whether its voxel is one of the block's own."""
    links: np.ndarray
    """Between the corners, from `link_corners`."""
    starts: np.ndarray
    """Each label's first vertex, and then the number of vertices."""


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
_SHEET_COUNTS = (_SHEETS.max(axis=1) + 1).astype(np.uint32)
_COLUMNS = np.array([[2, 3, 1, 0], [2, 1, 3, 0]])
"""A corner's place in a quad, by which side the label is on, and by the face's number at that corner."""
SHEET_FACES = (_SHEETS[:, None] == np.arange(4)[:, None]).reshape(-1, 12)
"""Which faces a sheet has, by its number in `Net.sheets`."""
FACE_SPANS = np.array(
    [np.roll([0, (face & 1) * 2 - 1, (face & 2) - 1], face // 4) for face in range(12)], float
)
"""From a corner to the opposite one of each of its faces."""
_OUTWARD = (
    np.arange(1024)[:, None] >> 2 + np.array([_voxels_beside(face)[0] for face in range(12)]) & 1
) * 2 - 1
SHEET_NORMALS = (_OUTWARD * SHEET_FACES).reshape(-1, 3, 4).sum(axis=2)
"""The sum of a sheet's outward normals."""


def build_net(corners: Corners, planes: np.ndarray) -> Net:
    """`planes` is (2, 3), where the volume's faces lie in the block with its halo."""
    records = corners.records
    links = link_corners(records >> 16, corners.starts, 1 << 32, 1 << 16)
    firsts, faces = np.empty(len(records) + 1, np.uint32), np.empty(3 * len(records) + 1, np.uint32)
    faces = faces[: _list_faces(records, links, firsts, faces)]
    count = firsts[-1]
    vertices = (
        np.empty(count, np.uint32),
        np.empty(count, np.uint16),
        np.empty(count, np.uint8),
        np.zeros(count, np.uint16),
    )
    quads = np.empty((len(faces), 4), np.uint32), np.empty(len(faces), np.bool_)
    net = Net(
        np.empty((count, 3), np.int32), *vertices, *quads, links, firsts[corners.starts].astype(np.int64)
    )
    _fill_net(records, firsts, faces, np.array(corners.shape, np.int64) - HALO, planes, net)
    return net


@compiled
def _list_faces(records: np.ndarray, links: np.ndarray, firsts: np.ndarray, faces: np.ndarray) -> int:
    """Each face is listed at its lowest corner, as four times that corner's row plus its axis."""
    count = firsts[0] = 0
    for row in range(len(records)):
        pattern = records[row] & 0xFF
        firsts[row + 1] = firsts[row] + _SHEET_COUNTS[pattern]
        for axis, u, v in ((0, 3, 5), (1, 5, 1), (2, 1, 3)):
            faces[np.uint32(count)] = 4 * row + axis
            count += (_SHEETS[pattern, 4 * axis + 3] | links[row, u] | links[row, v]) >= 0
    return count


@compiled
def _fill_net(
    records: np.ndarray, firsts: np.ndarray, faces: np.ndarray, end: np.ndarray, planes: np.ndarray, net: Net
) -> None:
    at, corner_of, sheets, pins, masks, quads, owned, links, _ = net
    for row in range(len(records)):
        for vertex in range(firsts[row], firsts[row + 1]):
            pinned = 0
            for axis in range(3):
                at[vertex, axis] = place = records[row] >> 48 - 16 * axis & 0xFFFF
                pinned |= ((place == planes[0, axis]) | (place == planes[1, axis])) << axis
            corner_of[vertex], pins[vertex] = row, pinned
            sheets[vertex] = 4 * (records[row] & 0xFF) + vertex - firsts[row]
    for quad in range(len(faces)):
        a, normal = np.uint32(faces[quad] >> 2), np.int64(faces[quad] & 3)
        u, v, face = 0b001001 >> 2 * normal & 3, 0b010010 >> 2 * normal & 3, 4 * normal
        b, d = np.uint32(links[a, 2 * u + 1]), np.uint32(links[a, 2 * v + 1])
        c, above = np.uint32(links[b, 2 * v + 1]), records[a] >> 7 & 1
        voxel, own = records[a] - ((1 - above) << 48 - 16 * normal), True
        for axis in range(3):
            place = voxel >> 48 - 16 * axis & 0xFFFF
            own &= (place >= HALO) & (place < end[axis])
        owned[quad] = own
        corners = c, d, b, a
        for side in range(4):
            index = np.uint32(firsts[corners[side]] + _SHEETS[records[corners[side]] & 0xFF, face + side])
            quads[quad, _COLUMNS[above, side]] = index
            masks[index] |= own << face + side


def split_quads(net: Net, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The owned quads as triangles, each cut along its shorter diagonal, and which vertices are on a seam."""
    faces, sides = np.empty((2 * np.count_nonzero(net.owned), 3), np.int32), np.zeros(len(points), np.uint8)
    _split_quads(net.quads, net.owned, points, faces, sides)
    return faces, sides == 3


@compiled
def _split_quads(
    quads: np.ndarray, owned: np.ndarray, points: np.ndarray, faces: np.ndarray, sides: np.ndarray
) -> None:
    count = 0
    for quad in range(len(quads)):
        a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
        for vertex in (a, b, c, d):
            sides[vertex] |= 1 + owned[quad]
        if owned[quad]:
            longer = 0.0
            for axis in range(3):
                one, other = points[a, axis] - points[c, axis], points[b, axis] - points[d, axis]
                longer += one * one - other * other
            first = np.int64(longer > 0)
            a, b, c, d = (
                quads[quad, first],
                quads[quad, first + 1],
                quads[quad, first + 2],
                quads[quad, first + 3 & 3],
            )
            faces[count, 0], faces[count, 1], faces[count, 2] = a, b, c
            faces[count + 1, 0], faces[count + 1, 1], faces[count + 1, 2] = a, c, d
            count += 2
