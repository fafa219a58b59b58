"""Lay objects into the one array that a slice can show. Where two overlap, the smaller lies on top."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from meshlod.precomputed.columns import contains
from meshlod.sources.volumes.volume import Box, Volume

Sizes = Callable[[np.ndarray], np.ndarray]
"""Of the objects with these ids."""

_SLAB_VOXELS = 2**24


@dataclass(frozen=True)
class Painter:
    sizes: Sizes
    wholes: Mapping[int, int]
    """For an object that is to be painted as the region of which it is a part, that region."""

    def __call__(self, volume: Volume, box: Box) -> np.ndarray:
        canvas = volume.read(box).astype(np.uint64)
        for layer in range(1, volume.layers):
            objects = volume.read(box, layer).astype(np.uint64, copy=False)
            inside = objects != 0
            new, old = objects[inside], canvas[inside]
            canvas[inside] = np.where((old == 0) | (self.sizes(new) < self.sizes(old)), new, old)
        if self.wholes:
            parts, wholes = np.array(sorted(self.wholes.items()), np.uint64).T
            is_part = contains(parts, canvas)
            canvas[is_part] = wholes[parts.searchsorted(canvas[is_part])]
        return canvas


def painted_masks(masks: Mapping[int, Volume], sizes: Sizes) -> Callable[[Volume, Box], np.ndarray]:
    """For masks on one grid, by id. Each is read once, since box by box a hundred would not stay unpacked."""
    ids = np.array([0, *masks], np.uint64)
    x, y, z = shape = next(iter(masks.values())).shape
    with tempfile.TemporaryFile() as file:
        canvas = np.memmap(file, np.min_scalar_type(len(masks)), "w+", shape=shape, order="F")
    depth = max(_SLAB_VOXELS // (x * y), 1)
    for place in (1 + np.argsort(-sizes(ids[1:]), kind="stable")).tolist():
        for low in range(0, z, depth):
            slab = Box((0, 0, low), (x, y, min(low + depth, z)))
            np.copyto(canvas[slab.slices()], place, where=masks[int(ids[place])].read(slab) != 0)
    return lambda _, box: ids[canvas[box.slices()]]
