"""Join a label's voxel faces into a net: a quad for each face, and a vertex where quads meet."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.smooth.lanes import Lanes, add, load, outer, scale, store, subtract
from meshlod.geometry.meshing.smooth.pieces import CUT, Skin
from meshlod.geometry.meshing.smooth.sheets import (
    CORNER_STEPS,
    DIAGONALS,
    PATTERNS,
    SHEET_COUNTS,
    SHEETS,
    SIDES,
)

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


def build_net(skin: Skin) -> QuadNet:
    origin = skin.at.min(axis=1)
    at = np.subtract(skin.at, origin[:, None], order="C")
    along_y, along_z = (at[1:].max(axis=1) + 2).tolist()
    faces = np.flatnonzero(np.unpackbits(skin.sides.astype(np.uint8), bitorder="little").view(np.bool_))
    voxels, sides = faces >> 3, (faces & 7).astype(np.uint8)
    quads = np.empty((len(faces), 4), np.uint32)
    # A closed net has about as many corners as quads, but a fringe of loose quads has up to four for each.
    room = 4 * len(faces)
    found, marks = np.empty(room, np.int64), np.zeros(room, np.uint32)
    keys, steps = (at[0] * along_y + at[1]) * along_z + at[2], CORNER_STEPS @ (along_y * along_z, along_z, 1)
    table = np.zeros(1 << room.bit_length(), np.uint32)
    count = _find_corners(keys[voxels], sides, steps, table, (found, marks), quads)
    patterns = PATTERNS[marks[:count] >> 8]
    patterns = np.where(patterns & marks[:count].astype(np.uint8), patterns, ~patterns)
    counts = SHEET_COUNTS[patterns]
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
    return add(one, load(DIAGONALS, 2 * side)), add(other, load(DIAGONALS, 2 * side + 1))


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
            voxel, face = SIDES[sides[quad], turn, 0], SIDES[sides[quad], turn, 1]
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
                SIDES[sides[quad], turn, 0],
                SIDES[sides[quad], turn, 1],
            )
            quads[quad, turn] = vertex = firsts[corner] + SHEETS[patterns[corner], face]
            corners[vertex, 0] = x + CORNER_STEPS[voxel, 0]
            corners[vertex, 1] = y + CORNER_STEPS[voxel, 1]
            corners[vertex, 2] = z + CORNER_STEPS[voxel, 2]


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
