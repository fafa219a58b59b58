"""Join a label's voxel faces into a net: a quad for each face, and a vertex where quads meet.

Voxels that share an edge are joined along it, so that a slanting thread or sheet holds together. Those that
share only a corner are not. So several *sheets* can pass through a corner, each with a vertex of its own.

Of the eight voxels at a corner, number x + 2y + 4z lies on that side of it, where 1 is the high side.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.smooth.lanes import Lanes, add, load, outer, scale, store, subtract
from meshlod.geometry.meshing.smooth.pieces import CUT, Skin

MOST_NEIGHBOURS = 7


class QuadNet(NamedTuple):
    origin: np.ndarray
    """(3,) int64."""
    corners: np.ndarray
    """(n, 3) int32, each vertex's voxel corner, counted from `origin`."""
    quads: np.ndarray
    """(m, 4) vertices, anticlockwise seen from outside."""
    sides: np.ndarray
    """For each quad, which side of its voxel it is."""
    own: np.ndarray
    """For each quad, as `Skin.own`."""
    pins: np.ndarray
    """For each vertex, a bit for the axis along which the volume's bounds hold it."""
    neighbours: np.ndarray
    """(n, `MOST_NEIGHBOURS`) the vertices that smoothing averages, filled up with the vertex itself."""
    valences: np.ndarray
    """How many those are."""
    spokes: np.ndarray
    """(n, 4) int8, the sum of the steps from the vertex's corner to theirs."""


_FACES = [(low, low | 1 << axis) for axis in range(3) for low in range(8) if not low >> axis & 1]
"""The twelve faces at a corner, each as the two voxels that it parts."""


def _sheets_of(inside: int) -> dict[int, int]:
    """The sheet of each exposed face at a corner, given a bit for each voxel that is `inside`."""
    outer = {
        face: high if inside >> low & 1 else low
        for face, (low, high) in enumerate(_FACES)
        if (inside >> low ^ inside >> high) & 1
    }
    group = {face: face for face in outer}
    for axis, side in product(range(3), range(2)):
        at_edge = [face for face in outer if face // 4 != axis and outer[face] >> axis & 1 == side]
        for one, other in product(at_edge, at_edge):
            if one < other and (len(at_edge) == 2 or outer[one] == outer[other]):
                old, new = group[other], group[one]
                group = {face: new if value == old else value for face, value in group.items()}
    order = sorted(set(group.values()))
    return {face: order.index(value) for face, value in group.items()}


def _corner_tables() -> tuple[np.ndarray, np.ndarray]:
    """By a corner's exposed faces, one of the two sets of voxels that have them. By that set, the sheets."""
    patterns, sheets = np.zeros(4096, np.uint8), np.zeros((256, 12), np.uint8)
    for inside in range(256):
        found = _sheets_of(inside)
        patterns[sum(1 << face for face in found)] = inside
        sheets[inside, list(found)] = list(found.values())
    return patterns, sheets


def _side_table() -> np.ndarray:
    """(6, 4, 2) for the corners of each side in order: the voxel's number there, and the face's."""
    table = np.zeros((6, 4, 2), np.uint8)
    for axis, up in product(range(3), range(2)):
        for turn, (u, v) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)][:: 1 if up else -1]):
            voxel = 7 ^ (up << axis | u << (axis + 1) % 3 | v << (axis + 2) % 3)
            table[2 * axis + up, turn] = voxel, _FACES.index((voxel & ~(1 << axis), voxel | 1 << axis))
    return table


_PATTERNS, _SHEETS = _corner_tables()
_SHEET_COUNTS = _SHEETS.max(axis=1) + np.uint8(1)
_SIDES = _side_table()
_CORNER_STEPS = ~np.arange(8)[:, None] >> np.arange(3) & 1
"""By a voxel's number at a corner, the step from its lowest corner to that one."""
_RINGS = np.pad(_CORNER_STEPS, ((0, 0), (0, 1)))[_SIDES[:, :, 0]]
_DIAGONALS = (_RINGS[:, 2:] - _RINGS[:, :2]).reshape(12, 4).astype(np.float32)


def build_net(skin: Skin) -> QuadNet:
    origin = skin.at.min(axis=1)
    at = skin.at - origin[:, None]
    along_y, along_z = (at[1:].max(axis=1) + 2).tolist()
    faces = np.flatnonzero(np.unpackbits(skin.sides.astype(np.uint8), bitorder="little").view(np.bool_))
    voxels, sides = faces >> 3, (faces & 7).astype(np.uint8)
    quads = np.empty((len(faces), 4), np.uint32)
    # A closed net has about as many corners as quads, but a fringe of loose quads has up to four for each.
    room = 4 * len(faces)
    found, marks = np.empty(room, np.int64), np.zeros(room, np.uint32)
    keys, steps = (at[0] * along_y + at[1]) * along_z + at[2], _CORNER_STEPS @ (along_y * along_z, along_z, 1)
    table = np.zeros(1 << room.bit_length(), np.uint32)
    count = _find_corners(keys[voxels], sides, steps, table, (found, marks), quads)
    patterns = _PATTERNS[marks[:count] >> 8]
    patterns = np.where(patterns & marks[:count].astype(np.uint8), patterns, ~patterns)
    counts = _SHEET_COUNTS[patterns]
    firsts, vertices = counts.cumsum(dtype=np.uint32) - counts, int(counts.sum())
    corners = np.empty((vertices, 3), np.int32)
    _choose_sheets(quads, sides, patterns, firsts, (at, voxels), corners)
    cut = (skin.sides[voxels] >> CUT >> sides & 1).astype(np.bool_)
    net = QuadNet(
        origin,
        corners,
        quads,
        sides,
        skin.own[voxels],
        _pins(quads, sides, cut, vertices),
        np.empty((vertices, MOST_NEIGHBOURS), np.uint32),
        np.zeros(vertices, np.uint8),
        np.zeros((vertices, 4), np.int8),
    )
    _link(net)
    return net


def area_normals(net: QuadNet, offsets: np.ndarray) -> np.ndarray:
    """A field of the volume that is gained by moving each vertex one voxel along each axis."""
    normals = np.zeros_like(offsets)
    _sum_normals(net, offsets, normals)
    return normals


@helper
def diagonals(net: QuadNet, offsets: np.ndarray, quad: int) -> tuple[Lanes, Lanes]:
    """From a quad's first vertex to its third, and from its second to its fourth."""
    quads, side = net.quads, net.sides[quad]
    one = subtract(load(offsets, quads[quad, 2]), load(offsets, quads[quad, 0]))
    other = subtract(load(offsets, quads[quad, 3]), load(offsets, quads[quad, 1]))
    return add(one, load(_DIAGONALS, 2 * side)), add(other, load(_DIAGONALS, 2 * side + 1))


def _pins(quads: np.ndarray, sides: np.ndarray, cut: np.ndarray, vertices: int) -> np.ndarray:
    """A cut stays flat, but its edge is left to be rounded: the viewer would shade a crease raggedly."""
    pins = np.zeros(vertices, np.uint8)
    if cut.any():
        flat, axes = quads[cut], sides[cut] >> 1
        for axis in range(3):
            pins[flat[axes == axis]] |= 1 << axis
        pins[quads[~cut]] = 0
        pins[np.bitwise_count(pins) > 1] = 0
        pins[flat[(pins[flat] == 0).any(axis=1)]] = 0
    return pins


@compiled
def _find_corners(
    keys: np.ndarray,
    sides: np.ndarray,
    steps: np.ndarray,
    table: np.ndarray,
    corners: tuple[np.ndarray, np.ndarray],
    quads: np.ndarray,
) -> int:
    """Number the quads' corners through a hash `table`, and count them.

    `corners` gets each one's key, and a bit for each of its voxels and, 8 bits higher, faces that were met.
    """
    found, marks = corners
    count, mask = 0, len(table) - 1
    for quad in range(len(keys)):
        for turn in range(4):
            voxel, face = _SIDES[sides[quad], turn, 0], _SIDES[sides[quad], turn, 1]
            key = keys[quad] + steps[voxel]
            slot = np.uint32(key * 0x2545F4914F6CDD1D >> 32 & mask)
            while table[slot] and found[np.uint32(table[slot] - 1)] != key:
                slot = np.uint32(slot + 1 & mask)
            if not table[slot]:
                found[count] = key
                count += 1
                table[slot] = count
            quads[quad, turn] = corner = np.uint32(table[slot] - 1)
            marks[corner] |= 1 << voxel | 256 << face
    return count


@compiled
def _choose_sheets(
    quads: np.ndarray,
    sides: np.ndarray,
    patterns: np.ndarray,
    firsts: np.ndarray,
    voxels: tuple[np.ndarray, np.ndarray],
    corners: np.ndarray,
) -> None:
    """Replace each corner by the vertex of the quad's sheet. `voxels` are places, and each quad's row."""
    at, rows = voxels
    for quad in range(len(quads)):
        row = np.uint32(rows[quad])
        x, y, z = at[0, row], at[1, row], at[2, row]
        for turn in range(4):
            corner, voxel, face = (
                quads[quad, turn],
                _SIDES[sides[quad], turn, 0],
                _SIDES[sides[quad], turn, 1],
            )
            quads[quad, turn] = vertex = firsts[corner] + _SHEETS[patterns[corner], face]
            corners[vertex, 0] = x + _CORNER_STEPS[voxel, 0]
            corners[vertex, 1] = y + _CORNER_STEPS[voxel, 1]
            corners[vertex, 2] = z + _CORNER_STEPS[voxel, 2]


@compiled
def _link(net: QuadNet) -> None:
    for row in range(len(net.neighbours)):
        for slot in range(MOST_NEIGHBOURS):
            net.neighbours[row, slot] = row
    for quad in range(len(net.quads)):
        for turn in range(4):
            vertex, other = net.quads[quad, turn], net.quads[quad, turn + 1 & 3]
            # Only a corner at the fringe of what was read, whose sheets are not known, can have more.
            if net.valences[vertex] < MOST_NEIGHBOURS:
                net.neighbours[vertex, net.valences[vertex]] = other
                net.valences[vertex] += 1
                for axis in range(3):
                    net.spokes[vertex, axis] += net.corners[other, axis] - net.corners[vertex, axis]


@compiled
def _sum_normals(net: QuadNet, offsets: np.ndarray, normals: np.ndarray) -> None:
    for quad in range(len(net.quads)):
        one, other = diagonals(net, offsets, quad)
        quarter = scale(outer(one, other), 0.125)
        for turn in range(4):
            store(normals, net.quads[quad, turn], add(load(normals, net.quads[quad, turn]), quarter))
