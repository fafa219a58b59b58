"""Lay objects that may overlap into the one array that a slice can show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from meshlod.precomputed.columns import contains
from meshlod.sources.volumes.volume import Box, Volume


@dataclass(frozen=True)
class Painter:
    volumes: Sequence[Volume]
    """On one grid."""
    sizes: Callable[[np.ndarray], np.ndarray]
    """Of the objects with these ids. Where two overlap, the smaller is painted, so that both can be seen."""
    wholes: Mapping[int, int]
    """For an object that is to be painted as the region of which it is a part, that region."""

    def __call__(self, box: Box) -> np.ndarray:
        first, *others = ((volume, layer) for volume in self.volumes for layer in range(volume.layers))
        canvas = first[0].read(box, first[1]).astype(np.uint64)
        for volume, layer in others:
            objects = volume.read(box, layer).astype(np.uint64, copy=False)
            inside = objects != 0
            new, old = objects[inside], canvas[inside]
            canvas[inside] = np.where((old == 0) | (self.sizes(new) < self.sizes(old)), new, old)
        if self.wholes:
            parts, wholes = np.array(sorted(self.wholes.items()), np.uint64).T
            is_part = contains(parts, canvas)
            canvas[is_part] = wholes[parts.searchsorted(canvas[is_part])]
        return canvas
