"""The part of a volume that the `box` option chooses."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.volume import Box, Triple, Volume, triple


def crop(volume: Volume, corners: Sequence[int], first_index: Triple) -> Volume:
    """`corners` count from `first_index`, as the format does."""
    asked, whole = Box(triple(corners[:3]), triple(corners[3:])), volume.bounds.moved(first_index)
    extent = ",".join(map(str, (*whole.low, *whole.high)))
    if not (inside := asked.overlap(whole)):
        raise InputError(f"--box lies outside the volume, whose own box is {extent}")
    if inside != asked:
        volume.notes += (f"--box reaches beyond the volume, whose own box is {extent}",)
    return Cropped(volume, inside.moved(-at for at in first_index))


class Cropped(Volume):
    def __init__(self, whole: Volume, box: Box) -> None:
        self._whole, self._box = whole, box
        for name in ("location", "unit", "chunk", "layers", "properties", "notes", "space", "axes"):
            setattr(self, name, getattr(whole, name))
        self.shape = box.shape
        self.affine = np.column_stack([whole.affine[:, :3], whole.affine @ (*box.low, 1)])
        self.chunk_origin = triple(np.subtract(whole.chunk_origin, box.low))

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        return self._whole.read(box.moved(self._box.low), layer)

    def stored(self, within: Box | None = None) -> Iterator[tuple[Box, str | None]]:
        wanted = within.moved(self._box.low) if within else self._box
        for box, stamp in self._whole.stored(wanted):
            if inside := box.overlap(wanted):
                yield inside.moved(-at for at in self._box.low), stamp

    def part(self, box: Box) -> Volume:
        part = copy.copy(self)
        part._whole = self._whole.part(box.moved(self._box.low))
        return part
