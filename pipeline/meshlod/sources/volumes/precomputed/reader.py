"""A precomputed volume, read through meshlod's own stores."""

import math
import re
from collections.abc import Iterator

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.grid import Grid, Opened, Request, from_corner
from meshlod.sources.volumes.labels import as_labels
from meshlod.sources.volumes.metadata import read_json
from meshlod.sources.volumes.precomputed.scale import Scale, read_scale
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.storage import open_relative, open_store

_NAME = re.compile("_".join([r"(-?\d+)-(-?\d+)"] * 3))


def open_file(location: str, request: Request) -> Opened:
    store = open_store(location)
    scale = read_scale(read_json(store, "info") or {}, request.options.mip)
    if scale.encoding != "raw" or scale.sharding:
        raise InputError("only raw chunks without shards can be read")
    affine = from_corner(scale.resolution, np.multiply(scale.offset, scale.resolution))
    volume = PrecomputedVolume(open_relative(store, scale.key).url, scale)
    return volume, Grid(affine, "nm", first_index=scale.offset)


class PrecomputedVolume(Volume):
    def __init__(self, folder: str, scale: Scale) -> None:
        self._folder, self._scale = folder, scale
        self.shape, self.chunk = scale.size, scale.chunk

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        scale = self._scale
        values = np.zeros(box.shape, scale.dtype, order="F")
        for chunk in map(scale.box_of, scale.places_in(box)):
            name = "_".join(f"{low}-{high}" for low, high in zip(*chunk.moved(scale.offset), strict=True))
            if (data := open_store(self._folder).read(name)) is not None and (both := chunk.overlap(box)):
                if len(data) != math.prod(chunk.shape) * scale.dtype.itemsize:
                    raise InputError(f"the chunk {name} has the wrong size, {len(data):,} bytes")
                stored = np.frombuffer(data, scale.dtype).reshape(chunk.shape, order="F")
                values[both.slices(box.low)] = stored[both.slices(chunk.low)]
        return as_labels(values)

    def stored(self, within: Box | None = None) -> Iterator[tuple[Box, str | None]]:
        store = open_store(self._folder)
        if not store.can_list():
            yield within or self.bounds, None
            return
        for entry in store.entries(recursive=False):
            if found := _NAME.fullmatch(entry.name):
                ends = list(map(int, found.groups()))
                box = Box(triple(ends[::2]), triple(ends[1::2])).moved(-at for at in self._scale.offset)
                if inside := box.overlap(self.bounds):
                    yield inside, entry.stamp
