"""Find the voxel corners that each label's surface passes through.

Eight voxels and twelve faces meet at a corner. Bit x + 2y + 4z of the corner's *pattern* is set if the
label has the voxel on that side, where 1 is the high side. Face 4a + i + 2j is normal to axis a, and lies
on side i along the next axis and on side j along the one after that.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.halfedges import widen
from meshlod.geometry.meshing.options import HALO

LONGEST_SIDE = 2**12 - 1
LOWEST_BIT = np.array([max((bits & -bits).bit_length() - 1, 0) for bits in range(4096)], np.uint8)


class Corners(NamedTuple):
    """The corners of some labels, sorted by label, then x, then y, then z."""

    records: np.ndarray
    """x, y, z and the pattern in 16 bits each. Corner (i, j, k) is the lowest one of voxel (i, j, k)."""
    starts: np.ndarray
    """Where each label's begin, and then where the last one's end."""
    boxes: np.ndarray
    """For each label, the first voxel and the shape of the box around the voxels that touch its corners."""
    shape: tuple[int, ...]
    """Of the block with its halo."""

    def of_labels(self, first: int, end: int) -> "Corners":
        starts = self.starts[first : end + 1]
        return Corners(
            self.records[starts[0] : starts[-1]], starts - starts[0], self.boxes[first:end], self.shape
        )


def find_corners(labels: np.ndarray, wanted: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, Corners]:
    """The ascending ids of the labels that have voxels inside the halo, their voxel counts and corners."""
    ids, numbers = _number_labels(labels)
    voxels = np.zeros(len(ids), np.int64)
    _count_voxels(numbers, voxels)
    chosen = (voxels > 0) & (ids != 0)
    if wanted is not None:
        chosen &= np.isin(ids, np.asarray(wanted, np.uint64))
    order = np.flatnonzero(chosen)[np.argsort(ids[chosen])]
    rows, planes = np.zeros(len(ids), np.int64), []
    found, mixed = np.empty((8 * numbers[0].size, 2), np.uint32), np.empty(numbers.shape[2], np.uint32)
    xs = range(2, len(numbers) - 1 if len(order) else 0)
    for x in xs:
        planes.append(found[: _scan_plane(numbers[x - 1], numbers[x], chosen, mixed, found, rows)].copy())
    starts = np.concatenate([[0], rows[order].cumsum()])
    rows[order], records = starts[:-1], np.empty(starts[-1], np.int64)
    for x, plane in zip(xs, planes, strict=True):
        _sort_by_label(plane, x, rows, records)
    boxes = np.zeros((len(order), 6), np.int64)
    _find_boxes(records, starts, boxes)
    return ids[order], voxels[order], Corners(records, starts, boxes, labels.shape)


def link_corners(keys: np.ndarray, starts: np.ndarray, along_x: int, along_y: int) -> np.ndarray:
    """(n, 6) in column 2a + side, the row of the same label that is one step along axis a, or else -1.

    `keys` ascend within each label. They grow by 1 for a step along z, and as given for the other axes.
    """
    links = np.full((len(keys) + 1, 6), -1, np.int32)
    _link(keys, starts, along_x, along_y, links)
    return links[:-1]


@compiled
def _link(keys: np.ndarray, starts: np.ndarray, along_x: int, along_y: int, links: np.ndarray) -> None:
    """What is no link goes to a spare last row, since branches here would be mispredicted."""
    spare = np.uint64(len(keys))
    for label in range(len(starts) - 1):
        first, end = np.uint64(starts[label]), np.uint64(starts[label + 1])
        for axis, stride in enumerate((along_x, along_y)):
            row = other = first
            while other < end:
                ahead = keys[other] - keys[row] - stride
                links[spare if ahead else row, 2 * axis + 1] = other
                links[spare if ahead else other, 2 * axis] = row
                row += np.uint64(ahead >= 0)
                other += np.uint64(ahead <= 0)
        for low in range(starts[label], starts[label + 1] - 1):
            gap = keys[low + 1] - keys[low] != 1
            links[low, 5], links[low + 1, 4] = (low + 1) | -gap, low | -gap


def _number_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and each voxel's index among them."""
    flipped = labels.strides[0] < labels.strides[2]
    slabs = labels.T if flipped else labels
    numbers = np.empty(slabs.shape, np.uint32)
    ids, table, count = np.empty(0, np.uint64), np.empty(0, np.int32), 0
    for slab, numbered in zip(slabs, numbers.reshape(len(numbers), -1), strict=True):
        if count + slab.size > len(ids):
            known, ids = ids[:count], np.empty(2 << (count + slab.size).bit_length(), np.uint64)
            table = np.full(2 * len(ids), -1, np.int32)
            _number(known, np.empty(count, np.uint32), ids, table, 0)
        count = _number(slab.astype(np.uint64, order="C").reshape(-1), numbered, ids, table, count)
    return ids[:count], np.ascontiguousarray(numbers.T if flipped else numbers)


@compiled
def _number(labels: np.ndarray, numbers: np.ndarray, ids: np.ndarray, table: np.ndarray, count: int) -> int:
    """Returns how many `ids` there are now. `table` is a hash table of their rows."""
    number, last = 0, np.uint64(0)
    for voxel in range(len(labels)):
        if labels[voxel] != last or not voxel:
            last = labels[voxel]
            mixed = (last ^ last >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
            slot = np.int64(mixed >> np.uint64(32)) & len(table) - 1
            while table[slot] >= 0 and ids[table[slot]] != last:
                slot = slot + 1 & len(table) - 1
            if table[slot] < 0:
                table[slot], ids[count] = count, last
                count += 1
            number = table[slot]
        numbers[voxel] = number
    return count


@compiled
def _count_voxels(numbers: np.ndarray, counts: np.ndarray) -> None:
    for x in range(HALO, numbers.shape[0] - HALO):
        for y in range(HALO, numbers.shape[1] - HALO):
            for z in range(HALO, numbers.shape[2] - HALO):
                counts[numbers[x, y, z]] += 1


@compiled
def _scan_plane(
    low: np.ndarray,
    high: np.ndarray,
    chosen: np.ndarray,
    mixed: np.ndarray,
    found: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the corners between two planes of voxels in `found`, as a label and its y, z and pattern."""
    count = 0
    for y in range(1, low.shape[0] - 2):
        places = 0
        for z in range(1, low.shape[1] - 2):
            a, b, c, d, e, f, g, h = _eight(low, high, y, z)
            mixed[np.uint32(places)] = z
            places += ((a ^ b) | (a ^ c) | (a ^ d) | (a ^ e) | (a ^ f) | (a ^ g) | (a ^ h)) != 0
        for place in range(places):
            z, left = widen(mixed[place]), 255
            a, b, c, d, e, f, g, h = eight = _eight(low, high, y, z)
            while left:
                label = eight[LOWEST_BIT[left]]
                pattern = (a == label) + 2 * (b == label) + 4 * (c == label) + 8 * (d == label)
                pattern += 16 * (e == label) + 32 * (f == label) + 64 * (g == label) + 128 * (h == label)
                left &= ~pattern
                row = np.uint32(count)
                found[row, 0], found[row, 1] = label, (y + 1) << 20 | (z + 1) << 8 | pattern
                count += chosen[label]
                rows[label] += 1
    return count


@helper
def _eight(low: np.ndarray, high: np.ndarray, y: int, z: int) -> tuple[int, ...]:
    i, j, k, m = np.uint32(y), np.uint32(y + 1), np.uint32(z), np.uint32(z + 1)
    return low[i, k], high[i, k], low[j, k], high[j, k], low[i, m], high[i, m], low[j, m], high[j, m]


@compiled
def _sort_by_label(plane: np.ndarray, x: int, rows: np.ndarray, records: np.ndarray) -> None:
    for row in range(len(plane)):
        label, rest = plane[row, 0], np.int64(plane[row, 1])
        records[np.uint64(rows[label])] = x << 48 | rest >> 20 << 32 | (rest >> 8 & 0xFFF) << 16 | rest & 0xFF
        rows[label] += 1


@compiled
def _find_boxes(records: np.ndarray, starts: np.ndarray, boxes: np.ndarray) -> None:
    for label in range(len(boxes)):
        for axis in range(3 * (starts[label] < starts[label + 1])):
            low, high = LONGEST_SIDE, 0
            for row in range(starts[label], starts[label + 1]):
                place = records[np.uint64(row)] >> 48 - 16 * axis & 0xFFFF
                low, high = min(low, place), max(high, place)
            boxes[label, axis], boxes[label, 3 + axis] = low - 1, high - low + 2
