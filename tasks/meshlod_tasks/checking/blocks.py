"""Divide a label volume into the blocks that are compared with a dataset, and read them."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.verify.voxels import Block

BLOCK_VOXELS = 128


def boxes_to_read(volume: Volume, margin: int) -> list[Box]:
    """The blocks that have stored voxels in them or within `margin` voxels."""
    places: set[tuple[int, ...]] = set()
    for box, _ in volume.stored():
        first, after = np.add(widened(box, margin, volume), [[0], [BLOCK_VOXELS - 1]]) // BLOCK_VOXELS
        places.update(product(*map(range, first, after)))
    lows = (np.multiply(place, BLOCK_VOXELS) for place in sorted(places))
    return [Box(triple(low), triple(np.minimum(low + BLOCK_VOXELS, volume.shape))) for low in lows]


def read_layers(volume: Volume, box: Box, margin: int) -> Iterator[Block]:
    window = widened(box, margin, volume)
    for layer in range(volume.layers):
        yield Block(
            volume.read(window, layer), np.array(window.low), np.array(box), np.equal(box, volume.bounds)
        )


def widened(box: Box, margin: int, volume: Volume) -> Box:
    low, high = np.subtract(box.low, margin), np.add(box.high, margin)
    return Box(triple(np.maximum(low, 0)), triple(np.minimum(high, volume.shape)))
