"""Join a label's voxel faces into a net: a quad for each face, and a vertex where quads meet.

Voxels that share an edge are joined along it, so that a slanting thread or sheet holds together. Those that
share only a corner are not. So several *sheets* can pass through a corner, each with a vertex of its own.

Of the eight voxels at a corner, number x + 2y + 4z lies on that side of it, where 1 is the high side.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.pieces import CUT, Skin

CREASE = 8
"""In `pins`: the vertex is on the outline of a cut by the volume's bounds."""
MOST_NEIGHBOURS = 7


class QuadNet(NamedTuple):
    origin: np.ndarray
    """(3,) int64."""
    corners: np.ndarray
    """(3, n) int32, each vertex's voxel corner, counted from `origin`."""
    quads: np.ndarray
    """(m, 4) vertices, anticlockwise seen from outside."""
    sides: np.ndarray
    """For each quad, which side of its voxel it is."""
    own: np.ndarray
    """For each quad, as `Skin.own`."""
    pins: np.ndarray
    """For each vertex, a bit for each axis along which the volume's bounds hold it, and `CREASE`."""
    neighbours: np.ndarray
    """(n, `MOST_NEIGHBOURS`) the vertices that smoothing averages, filled up with n."""
    valences: np.ndarray
    """How many those are."""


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


def build_net(skin: Skin) -> QuadNet:
    origin = skin.at.min(axis=1)
    at = skin.at - origin[:, None]
    along_y, along_z = (at[1:].max(axis=1) + 2).tolist()
    strides = np.array([along_y * along_z, along_z, 1])
    exposed = np.unpackbits(skin.sides.astype(np.uint8), bitorder="little").view(np.bool_)
    faces = np.flatnonzero(exposed)
    voxels, sides = faces >> 3, (faces & 7).astype(np.uint8)
    # Voxel number 7 at a corner is the one whose lowest corner that is.
    steps = (~np.arange(8)[:, None] >> np.arange(3) & 1) @ strides
    keys = ((at[0] * along_y + at[1]) * along_z + at[2])[voxels]
    quads, found = np.empty((len(faces), 4), np.uint32), np.empty(4 * len(faces), np.int64)
    marks = np.zeros(4 * len(faces), np.uint32)
    table = np.zeros(1 << (4 * len(faces)).bit_length(), np.uint32)
    count = _find_corners(keys, sides, steps, table, (found, marks), quads)
    exposed_faces, inner = marks[:count] >> 8, marks[:count].astype(np.uint8)
    patterns = _PATTERNS[exposed_faces]
    patterns = np.where(patterns & inner, patterns, ~patterns)
    counts = _SHEET_COUNTS[patterns]
    _choose_sheets(quads, sides, patterns, counts.cumsum(dtype=np.uint32) - counts)
    corners = np.array(np.unravel_index(found[:count].repeat(counts), (at[0].max() + 2, along_y, along_z)))
    cut = (skin.sides[voxels] >> CUT >> sides & 1).astype(np.bool_)
    pins = _pins(quads, sides, cut, corners.shape[1])
    neighbours = np.full((len(pins), MOST_NEIGHBOURS), len(pins), np.uint32)
    valences = np.zeros(len(pins), np.uint8)
    _link(quads, cut, pins, neighbours, valences)
    return QuadNet(
        origin, corners.astype(np.int32), quads, sides, skin.own[voxels], pins, neighbours, valences
    )


def _pins(quads: np.ndarray, sides: np.ndarray, cut: np.ndarray, vertices: int) -> np.ndarray:
    pins = np.zeros(vertices, np.uint8)
    if cut.any():
        pins[quads[~cut]] = CREASE
        for axis in range(3):
            pins[quads[cut & (sides >> 1 == axis)]] |= 1 << axis
        pins[pins == CREASE] = 0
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
def _choose_sheets(quads: np.ndarray, sides: np.ndarray, patterns: np.ndarray, firsts: np.ndarray) -> None:
    """Replace each corner by the vertex of the quad's sheet there."""
    for quad in range(len(quads)):
        for turn in range(4):
            corner = quads[quad, turn]
            quads[quad, turn] = firsts[corner] + _SHEETS[patterns[corner], _SIDES[sides[quad], turn, 1]]


@compiled
def _link(
    quads: np.ndarray, cut: np.ndarray, pins: np.ndarray, neighbours: np.ndarray, valences: np.ndarray
) -> None:
    """The outline of a cut ignores the cut, and counts its other quads twice as a mirror would."""
    for quad in range(len(quads)):
        for turn in range(4):
            vertex = quads[quad, turn]
            links = 2 - 2 * cut[quad] if pins[vertex] & CREASE else 1
            for link in range(links):
                if valences[vertex] < MOST_NEIGHBOURS:
                    neighbours[vertex, valences[vertex]] = quads[quad, turn + 1 + 2 * link & 3]
                    valences[vertex] += 1
