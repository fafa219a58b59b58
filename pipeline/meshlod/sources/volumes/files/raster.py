"""Voxels that follow one another in a file, row by row and plane by plane."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.cache import new_token
from meshlod.sources.volumes.chunked import MOST_VOXELS_UNSEEN
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.spool import spool_for
from meshlod.sources.volumes.files.text import parsed_numbers
from meshlod.sources.volumes.labels import check_type
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.sources.volumes.voxels import Stored, Voxels

Read = Callable[[int, int], bytes]

_STEP = 1 << 20
_BEST_RATIO = {"raw": 1, "gzip": 1040, "zlib": 1040, "bzip2": 50_000_000}
"""How many bytes one stored byte can stand for."""
_WORTH_SKIPPING = 1 << 14
_MOST_TRAILING = 1 << 30


class Data(NamedTuple):
    """Where the values of a raster are."""

    file: File
    dtype: np.dtype
    start: int = 0
    """Bytes to pass before unpacking."""
    packing: str = "raw"
    """raw, gzip, zlib, bzip2 or text."""
    skip: int = 0
    """Bytes to pass after unpacking."""


def check_shape(sizes: Sequence[int]) -> None:
    if min(sizes) < 1 or math.prod(sizes) > MOST_VOXELS_UNSEEN:
        raise InputError(f"its header gives the impossible size {' x '.join(map(str, sizes))}")


def read_span(read: Read, dtype: np.dtype, first: int, count: int) -> np.ndarray:
    """So many values, from the one with the number `first` on."""
    data = read(first * dtype.itemsize, (first + count) * dtype.itemsize)
    if len(data) != count * dtype.itemsize:
        raise InputError("the file is cut short, or has changed since it was opened")
    return np.frombuffer(data, dtype)


class Raster(Voxels):
    def __init__(
        self,
        data: Data,
        sizes: Sequence[int],
        axes: Triple = (0, 1, 2),
        frame: int = 0,
        beside: Sequence[File] = (),
    ) -> None:
        """`sizes` lists all axes from the fastest on, of which `axes` are x, y and z. `frame` counts through
        the others, and `beside` holds further files that decide the values."""
        check_type(data.dtype)
        check_shape(sizes := [int(size) for size in sizes])
        self._data, self._token, self._frame = data, new_token(), frame
        self._sizes, self._order = triple(sizes[axis] for axis in sorted(axes)), triple(np.argsort(axes))
        self._woven = math.prod(sizes[: min(axes)])
        """How many frames have their values side by side in each voxel."""
        if math.prod(sizes[min(axes) : max(axes) + 1]) != math.prod(self._sizes):
            raise InputError("another axis lies between its x, y and z, which is not read")
        self.dtype = data.dtype.newbyteorder("=")
        self.frames = math.prod(sizes) // math.prod(self._sizes)
        self.shape, self.layout = triple(sizes[axis] for axis in axes), repr((data[1:], sizes, axes, frame))
        stamps = [file.stamp for file in (data.file, *beside)]
        self._stamp = None if None in stamps else "+".join(map(str, stamps))
        self._run = math.prod(self._sizes) * self._woven * data.dtype.itemsize
        """The bytes of one frame, with those woven into it."""
        self._bytes = math.prod(sizes) * data.dtype.itemsize
        room = (data.file.size - data.start) * _BEST_RATIO.get(data.packing, data.dtype.itemsize)
        if min(data.start, data.skip) < 0 or data.skip + self._bytes > room:
            raise self._too_short()

    def stored(self, within: Box) -> Stored:
        yield within, self._stamp

    def values(self, box: Box, layer: int) -> np.ndarray:
        (run, strand), dtype = divmod(self._frame + layer, self._woven), self._data.dtype
        # Here x, y and z are the file's axes, from the fastest on.
        (x0, y0, z0), (x1, y1, z1) = (triple(corner[axis] for axis in self._order) for corner in box)
        row, left, right = (voxels * self._woven for voxels in (self._sizes[0], x0, x1))
        by_row = self._direct and (row - right + left) * dtype.itemsize > _WORTH_SKIPPING
        values = np.empty((z1 - z0, y1 - y0, x1 - x0), dtype.newbyteorder("="))
        with self._reading(run) as read:
            for z in range(z0, z1):
                first = (z * self._sizes[1] + y0) * row
                if by_row:
                    starts = range(first + left, first + (y1 - y0) * row, row)
                    rows = np.array([read_span(read, dtype, start, right - left) for start in starts])
                else:
                    rows = read_span(read, dtype, first, (y1 - y0) * row).reshape(-1, row)[:, left:right]
                values[z - z0] = rows[:, strand :: self._woven]
        return values.T.transpose(np.argsort(self._order))

    @property
    def _direct(self) -> bool:
        return self._data.packing == "raw" and self._data.file.on_disk

    @contextmanager
    def _reading(self, run: int) -> Iterator[Read]:
        data = self._data
        if not self._direct:
            yield partial(spool_for(self._token).read, run, partial(self._unpacked, run))
            return
        with data.file.open() as stream:

            def read(start: int, end: int) -> bytes:
                stream.seek(data.start + data.skip + run * self._run + start)
                return stream.read(end - start)

            yield read

    def _unpacked(self, run: int) -> Iterator[bytes]:
        data, at, is_text = self._data, 0, self._data.packing == "text"
        start = data.skip + run * self._run
        with data.file.open(data.packing, data.start) as stream:
            # It is read to its end, since only there does the checksum tell whether it was right.
            for step in (
                parsed_numbers(stream, data.dtype) if is_text else iter(partial(stream.read, _STEP), b"")
            ):
                yield step[max(start - at, 0) : max(start + self._run - at, 0)]
                at += len(step)
                if at > data.skip + self._bytes + (0 if is_text else _MOST_TRAILING):
                    raise InputError(f"{data.file.name} holds more values than its header gives voxels")
        if at < data.skip + self._bytes:
            raise self._too_short()

    def _too_short(self) -> InputError:
        voxels = self._bytes // self._data.dtype.itemsize
        return InputError(
            f"{self._data.file.name} is too short for the {voxels:,} voxels that its header gives"
        )
