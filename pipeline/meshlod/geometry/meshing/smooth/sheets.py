"""Tables of how a label's faces meet at a voxel corner.

Voxels that share an edge are joined along it, so that a slanting thread or sheet holds together. Those that
share only a corner are not. So several *sheets* can pass through a corner, each with a vertex of its own.

Of the eight voxels at a corner, number x + 2y + 4z lies on that side of it, where 1 is the high side.
"""

from itertools import product

import numpy as np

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


PATTERNS, SHEETS = _corner_tables()
SHEET_COUNTS = SHEETS.max(axis=1) + np.uint8(1)
SIDES = _side_table()
CORNER_STEPS = ~np.arange(8)[:, None] >> np.arange(3) & 1
"""By a voxel's number at a corner, the step from its lowest corner to that one."""
_RINGS = np.pad(CORNER_STEPS, ((0, 0), (0, 1)))[SIDES[:, :, 0]]
DIAGONALS = (_RINGS[:, 2:] - _RINGS[:, :2]).reshape(12, 4).astype(np.float32)
