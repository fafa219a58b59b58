"""Find the voxel corners that each label's surface passes through.

Eight voxels and twelve faces meet at a corner. Bit x + 2y + 4z of the corner's *pattern* is set if the
label has the voxel on that side, where 1 is the high side. Face 4a + i + 2j is normal to axis a, and lies
on side i along the next axis and on side j along the one after that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.options import HALO


class Corners(NamedTuple):
    """One label's corners, sorted by x, then y, then z."""

    at: np.ndarray
    """(n, 3) int32. Corner (i, j, k) is the lowest one of voxel (i, j, k)."""
    patterns: np.ndarray


def corners_by_label(labels: np.ndarray, wanted: np.ndarray | None) -> Iterator[tuple[int, int, Corners]]:
    """The id, voxel count and corners of each label that has voxels inside the halo, by ascending id."""
    ids, numbers = _number_labels(np.ascontiguousarray(labels, np.uint64).reshape(-1))
    numbers = numbers.reshape(labels.shape)
    voxels = _count_voxels(numbers, len(ids))
    chosen = (voxels > 0) & (ids != 0)
    if wanted is not None and len(wanted):
        wanted = np.asarray(wanted, np.uint64)
        chosen &= wanted[np.minimum(np.searchsorted(wanted, ids), len(wanted) - 1)] == ids
    elif wanted is not None:
        return
    starts, records = _find_corners(numbers, chosen)
    for number in np.flatnonzero(chosen)[np.argsort(ids[chosen])].tolist():
        found = _unpack(records[starts[number] : starts[number + 1]])
        yield int(ids[number]), int(voxels[number]), Corners(*found)


@compiled
def link_corners(at: np.ndarray) -> np.ndarray:
    """(n, 6) for sorted corners: in column 2a + side, the row one step along axis a, or else -1."""
    links = np.full((len(at), 6), -1, np.int32)
    if not len(at):
        return links
    along_y, along_z = at[:, 1].max() + 2, at[:, 2].max() + 2
    keys = np.empty(len(at) + 1, np.int64)
    for row in range(len(at)):
        keys[row] = (at[row, 0] * along_y + at[row, 1]) * along_z + at[row, 2]
    keys[-1] = np.iinfo(np.int64).max
    for axis, stride in enumerate((along_y * along_z, along_z, along_z * 0 + 1)):
        row = other = 0
        while row < len(at):
            ahead = keys[other] - keys[row] - stride
            if ahead == 0:
                links[row, 2 * axis + 1], links[other, 2 * axis] = other, row
            row += ahead >= 0
            other += ahead <= 0
    return links


@compiled
def _number_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and each voxel's index among them."""
    ids, numbers = np.empty(512, np.uint64), np.empty(len(labels), np.uint32)
    table = np.full(2 * len(ids), -1, np.int32)
    count = done = 0
    while True:
        count, done = _number_until_full(labels, numbers, ids, table, count, done)
        if done == len(labels):
            return ids[:count], numbers
        known, ids = ids, np.empty(8 * len(ids), np.uint64)
        table = np.full(2 * len(ids), -1, np.int32)
        for row in range(count):
            ids[row] = known[row]
            table[_slot(known[row], known, table)] = row


@helper
def _number_until_full(
    labels: np.ndarray, numbers: np.ndarray, ids: np.ndarray, table: np.ndarray, count: int, start: int
) -> tuple[int, int]:
    number = 0
    for voxel in range(start, len(labels)):
        if voxel == start or labels[voxel] != labels[voxel - 1]:
            slot = _slot(labels[voxel], ids, table)
            if table[slot] < 0:
                if count == len(ids):
                    return count, voxel
                table[slot], ids[count] = count, labels[voxel]
                count += 1
            number = table[slot]
        numbers[voxel] = number
    return count, len(labels)


@helper
def _slot(label: np.uint64, ids: np.ndarray, table: np.ndarray) -> np.int64:
    mixed = (label ^ label >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(mixed >> np.uint64(32)) & len(table) - 1
    while table[slot] >= 0 and ids[table[slot]] != label:
        slot = slot + 1 & len(table) - 1
    return slot


@compiled
def _count_voxels(numbers: np.ndarray, labels: int) -> np.ndarray:
    counts = np.zeros(labels, np.int64)
    for x in range(HALO, numbers.shape[0] - HALO):
        for y in range(HALO, numbers.shape[1] - HALO):
            for z in range(HALO, numbers.shape[2] - HALO):
                counts[numbers[x, y, z]] += 1
    return counts


@compiled
def _find_corners(numbers: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each label's first row, and rows that hold a corner's x, y, z and pattern in 16 bits each."""
    per_plane = 8 * numbers.shape[1] * numbers.shape[2]
    owners, records = np.empty(8 * per_plane, np.uint32), np.empty(8 * per_plane, np.int64)
    count = 0
    for x in range(1, numbers.shape[0]):
        if count + per_plane > len(owners):
            owners, records = np.concatenate((owners, owners)), np.concatenate((records, records))
        count = _scan_plane(numbers, chosen, x, owners, records, count)
    starts = np.zeros(len(chosen) + 2, np.int64)
    for row in range(count):
        starts[owners[row] + 2] += 1
    for label in range(len(chosen)):
        starts[label + 2] += starts[label + 1]
    by_label = np.empty(count, np.int64)
    for row in range(count):
        by_label[starts[owners[row] + 1]] = records[row]
        starts[owners[row] + 1] += 1
    return starts, by_label


@helper
def _scan_plane(
    numbers: np.ndarray, chosen: np.ndarray, x: int, owners: np.ndarray, records: np.ndarray, count: int
) -> int:
    for y in range(1, numbers.shape[1]):
        r0, r1, r2, r3 = numbers[x - 1, y - 1], numbers[x, y - 1], numbers[x - 1, y], numbers[x, y]
        e, f, g, h = r0[0], r1[0], r2[0], r3[0]
        for z in range(1, numbers.shape[2]):
            a, b, c, d = e, f, g, h
            e, f, g, h = r0[z], r1[z], r2[z], r3[z]
            if not (a ^ b) | (a ^ c) | (a ^ d) | (a ^ e) | (a ^ f) | (a ^ g) | (a ^ h):
                continue
            eight, left = (a, b, c, d, e, f, g, h), 255
            while left:
                label = eight[_LOWEST_BIT[left]]
                pattern = (a == label) + 2 * (b == label) + 4 * (c == label) + 8 * (d == label)
                pattern += 16 * (e == label) + 32 * (f == label) + 64 * (g == label) + 128 * (h == label)
                left &= ~pattern
                owners[count], records[count] = label, x << 48 | y << 32 | z << 16 | pattern
                count += chosen[label]
    return count


_LOWEST_BIT = np.array([max((bits & -bits).bit_length() - 1, 0) for bits in range(256)], np.uint8)


@compiled
def _unpack(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at, patterns = np.empty((len(records), 3), np.int32), np.empty(len(records), np.uint8)
    for row in range(len(records)):
        for axis in range(3):
            at[row, axis] = records[row] >> 48 - 16 * axis & 0xFFFF
        patterns[row] = records[row] & 0xFF
    return at, patterns
