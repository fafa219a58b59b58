"""A numpy or Dask array as a label volume."""

import copy
import hashlib
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.labels import as_labels, check_one_channel, check_type
from meshlod.sources.volumes.volume import Box, Triple, Volume, triple

_STAMPED_EDGE = 64


class ArrayVolume(Volume):
    location = "the array"

    def __init__(self, array: Any) -> None:
        check_type(np.dtype(array.dtype))
        if array.ndim == 4:
            check_one_channel(array.shape[3])
            array = array[..., 0]
        if array.ndim != 3 or not all(size > 0 for size in array.shape):
            raise InputError(f"a label array needs the three axes x, y and z, not the shape {array.shape}")
        self.shape = triple(array.shape)
        self._array = array
        self._origin: Triple = (0, 0, 0)

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        values = self._array[box.slices(self._origin)]
        if self._is_lazy:
            # This runs within a task, which must not wait for others.
            values = values.compute(scheduler="synchronous")
        return as_labels(np.asarray(np.ma.filled(values, 0)))

    def stored(self, within: Box | None = None) -> Iterator[tuple[Box, str | None]]:
        if self._is_lazy:
            yield self.bounds, self._array.name
            return
        spans = [pairwise([*range(0, size, _STAMPED_EDGE), size]) for size in self.shape]
        for x, y, z in product(*spans):
            box = Box((x[0], y[0], z[0]), (x[1], y[1], z[1]))
            if within and not box.overlap(within):
                continue
            values = np.ascontiguousarray(np.ma.filled(self._array[box.slices()], 0))
            # One box is always listed, so that an empty array is refused for its zeros.
            if values.any() or box.overlap(Box(low := (within or self.bounds).low, triple(np.add(low, 1)))):
                yield box, values.dtype.str + hashlib.sha256(values.data).hexdigest()[:24]

    def part(self, box: Box) -> Volume:
        part = copy.copy(self)
        part._array, part._origin = self._array[box.slices(self._origin)], box.low
        if self._is_lazy:
            part._array = _without_unused_tasks(part._array)
        return part

    @property
    def _is_lazy(self) -> bool:
        return hasattr(self._array, "__dask_graph__")


def _without_unused_tasks(array: Any) -> Any:
    """A slice of a Dask array keeps the whole graph, and with it any data that the graph holds."""
    graph = array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__())
    rebuild, arguments = array.__dask_postpersist__()
    return rebuild(graph, *arguments)
