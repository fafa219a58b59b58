"""Divide a label volume into the blocks that are compared with a dataset, and read their objects."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from meshlod.sources.grouping.model import Grouping, Members
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.verify.voxels import VoxelWindow

BLOCK_VOXELS = 128


def boxes_to_read(volume: Volume, margin: int) -> list[Box]:
    """The blocks that have stored voxels in them or within `margin` voxels."""
    places: set[tuple[int, ...]] = set()
    for box, _ in volume.stored():
        first, after = np.add(widened(box, margin, volume), [[0], [BLOCK_VOXELS - 1]]) // BLOCK_VOXELS
        places.update(product(*map(range, first, after)))
    lows = (np.multiply(place, BLOCK_VOXELS) for place in sorted(places))
    return [Box(triple(low), triple(np.minimum(low + BLOCK_VOXELS, volume.shape))) for low in lows]


def read_layers(volume: Volume, grouping: Grouping, box: Box, margin: int) -> Iterator[VoxelWindow]:
    """Arrays of objects' ids. Each object is in one of them, whole."""
    window = widened(box, margin, volume)
    layers = [volume.read(window, layer) for layer in range(volume.layers)]
    for objects in _grouped(layers, grouping) if grouping.digest else layers:
        yield VoxelWindow(objects, np.array(window.low), np.array(box), np.equal(box, volume.bounds))


def widened(box: Box, margin: int, volume: Volume) -> Box:
    low, high = np.subtract(box.low, margin), np.add(box.high, margin)
    return Box(triple(np.maximum(low, 0)), triple(np.minimum(high, volume.shape)))


def _grouped(layers: list[np.ndarray], grouping: Grouping) -> Iterator[np.ndarray]:
    voxels = np.stack(layers).ravel()
    starts = np.flatnonzero(np.concatenate([[True], voxels[1:] != voxels[:-1]]))
    labels, places = np.unique(voxels[starts].astype(np.uint64), return_inverse=True)
    members = grouping.members(labels[labels != 0])
    # Where a volume's layers overlap, so may objects that share no label.
    each_alone = (members.where(members.objects == one) for one in np.unique(members.objects))
    for some in each_alone if layers[1:] else _disjoint(members):
        objects = np.zeros(len(labels), np.uint64)
        objects[labels.searchsorted(some.labels)] = some.objects
        painted = objects[places].repeat(np.diff(starts, append=len(voxels)))
        yield painted.reshape(-1, *layers[0].shape).max(axis=0)


def _disjoint(members: Members) -> Iterator[Members]:
    """Objects are nested or apart, so all labels of an outermost one have it as their largest."""
    _, which, sizes = np.unique(members.objects, return_inverse=True, return_counts=True)
    members = members.where(np.lexsort((members.objects, sizes[which], members.labels)))
    while len(members.labels):
        largest = np.append(members.labels[1:] != members.labels[:-1], True)
        yield members.where(largest)
        members = members.where(~largest)
