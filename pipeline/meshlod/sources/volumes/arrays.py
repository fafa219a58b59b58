"""A numpy or Dask array as the voxels of a volume."""

import copy
import hashlib
from typing import Any, Self

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.cells import box_at, places_in
from meshlod.sources.volumes.gridded import GriddedVoxels
from meshlod.sources.volumes.labels import check_type
from meshlod.sources.volumes.scheduling import is_wide
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.sources.volumes.voxels import Stored, Voxels

_STAMPED = (64, 64, 64)


def array_voxels(array: Any) -> Voxels:
    plain = ArrayVoxels(array)
    if not hasattr(array, "__dask_graph__"):
        return plain
    is_regular = all(len(set(edges[:-1])) < 2 and edges[-1] <= edges[0] for edges in array.chunks)
    return LazyChunks(plain, triple(array.chunksize)) if is_regular and is_wide(array.chunksize) else plain


class ArrayVoxels(Voxels):
    def __init__(self, array: Any) -> None:
        check_type(np.dtype(array.dtype))
        if array.ndim != 3 or not all(size > 0 for size in array.shape):
            raise InputError(f"a label array needs the three axes x, y and z, not the shape {array.shape}")
        self.shape, self.layout = triple(array.shape), str(array.dtype)
        self._array, self.dtype = array, np.dtype(array.dtype)
        self._origin: Triple = (0, 0, 0)

    def values(self, box: Box, layer: int = 0) -> np.ndarray:
        values = self._array[box.slices(self._origin)]
        if self._is_lazy:
            # This runs within a task, which must not wait for others.
            values = values.compute(scheduler="synchronous")
        return np.asarray(np.ma.filled(values, 0))

    def stored(self, within: Box) -> Stored:
        if self._is_lazy:
            # Its name stays the same when the files behind it change.
            yield within, None
            return
        for count, place in enumerate(places_in(within, _STAMPED)):
            box = box_at(place, _STAMPED, self.shape)
            values = self.values(box)
            # One box is always listed, so that an empty array is refused for its zeros.
            if not count or values.any():
                yield box, hashlib.sha256(values.tobytes()).hexdigest()[:24]

    def part(self, box: Box) -> Voxels:
        part = copy.copy(self)
        part._array, part._origin = self._array[box.slices(self._origin)], box.low
        if self._is_lazy:
            part._array = _without_unused_tasks(part._array)
        return part

    @property
    def _is_lazy(self) -> bool:
        return hasattr(self._array, "__dask_graph__")


class LazyChunks(GriddedVoxels):
    """A Dask array whose chunks each serve many blocks."""

    def __init__(self, array: ArrayVoxels, chunk: Triple) -> None:
        super().__init__(array.shape, chunk, array.dtype)
        self._array: Voxels = array
        self.layout = array.layout

    def _load(self, place: Triple) -> np.ndarray:
        return self._array.values(box_at(place, self.chunk, self.shape), 0)

    def stored(self, within: Box) -> Stored:
        return self._array.stored(within)

    def part(self, box: Box) -> Self:
        part, places = super().part(box), list(places_in(box, self.chunk))
        first, last = (box_at(places[at], self.chunk, self.shape) for at in (0, -1))
        part._array = self._array.part(Box(first.low, last.high))
        return part


def _without_unused_tasks(array: Any) -> Any:
    """A slice of a Dask array keeps the whole graph, and with it any data that the graph holds."""
    graph = array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__())
    rebuild, arguments = array.__dask_postpersist__()
    return rebuild(graph, *arguments)
