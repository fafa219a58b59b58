"""Keep chunks that are too large for the cache in a temporary file, cut into a tile for each block.

A slice serves every block of its layer. So it is decoded once, and each block unpacks only its own tile.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Hashable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import lz4.block
import numpy as np

from meshlod.errors import StorageError
from meshlod.sources.volumes.volume import Box, Triple

PITCH = 128
"""The edge of the blocks that are expected. Other boxes are read rightly too, only more slowly."""
MARGIN = 6
"""How far a tile reaches into its neighbours, so that it holds a block's halo."""

_RETIRED_BYTES = 1 << 30
_RETIRED_TILES = 1 << 21
_MOST_VOLUMES = 32


class TileFile:
    """A nameless file, which goes when the last reader lets go of it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = self._count = 0
        self.chunks: dict[Hashable, list[Tiled]] = {}

    @property
    def is_full(self) -> bool:
        return self._size > _RETIRED_BYTES or self._count > _RETIRED_TILES

    def keep(self, values: np.ndarray, box: Box) -> "Tiled":
        """`box` is where the (x, y, z) values lie, counted from the corner of the first block."""
        spans = [
            [slice(start - low, end - low) for start, end in _extents(low, high)]
            for low, high in zip(*box, strict=True)
        ]
        packed = [
            lz4.block.compress(np.ascontiguousarray(values[tile].T).view("u1").data)
            for tile in product(*spans)
        ]
        with self._lock:
            edges = np.cumsum([self._size, *map(len, packed)])
            try:
                self._file.seek(self._size)
                self._file.writelines(packed)
                self._file.flush()
            except OSError as error:
                raise no_room(error) from None
            self._size, self._count = int(edges[-1]), self._count + len(packed)
        return Tiled(box, values.dtype, edges)

    def copy(self, tiled: "Tiled", into: np.ndarray, box: Box) -> None:
        """Fill what the tiles hold of `into`, which lies at `box`."""
        if not (both := tiled.box.overlap(box)):
            return
        x, y, z = (_cover(*ends) for ends in zip(*tiled.box, *both, box.low, strict=True))
        for one, two, three in product(x, y, z):
            number = (one.number * two.among + two.number) * three.among + three.number
            start, end = tiled.edges[number : number + 2].tolist()
            data = lz4.block.decompress(os.pread(self._file.fileno(), end - start, start))
            tile = np.ndarray((one.length, two.length, three.length), tiled.dtype, data, order="F")
            into[one.target, two.target, three.target] = tile[one.source, two.source, three.source]


class Tiled(NamedTuple):
    box: Box
    dtype: np.dtype
    edges: np.ndarray
    """Where each tile starts in the file, with z running fastest, and where the last one ends."""


class _Stretch(NamedTuple):
    """What one tile gives to a box, along one axis."""

    number: int
    among: int
    length: int
    source: slice
    target: slice


_files: dict[bytes, TileFile] = {}
_files_lock = threading.Lock()


def tile_file_for(token: bytes) -> TileFile:
    """Tasks share a volume's file until it is full. A task keeps the one that it began with."""
    with _files_lock:
        if (file := _files.pop(token, None)) is None or file.is_full:
            file = TileFile()
        for old in list(_files)[:-_MOST_VOLUMES]:
            del _files[old]
        _files[token] = file
        return file


def no_room(error: OSError) -> StorageError:
    return StorageError(f"cannot unpack a volume in {tempfile.gettempdir()} (see TMPDIR): {error.strerror}")


def chunks_for_a_block(chunk: Triple, shape: Triple) -> int:
    """How many chunks a block and its halo touch, at most."""
    x, y, z = (
        min(-(-PITCH // edge) + 2 * -(-MARGIN // edge), -(-size // edge))
        for edge, size in zip(chunk, shape, strict=True)
    )
    return x * y * z


def _numbers(low: int, high: int) -> range:
    """The tiles into which an interval is cut. One no longer than a margin stays whole."""
    if high - low <= MARGIN:
        return range(low // PITCH, low // PITCH + 1)
    return range(max(low - MARGIN, 0) // PITCH, (high + MARGIN - 1) // PITCH + 1)


def _extent(number: int, low: int, high: int) -> tuple[int, int]:
    return max(number * PITCH - MARGIN, low), min((number + 1) * PITCH + MARGIN, high)


def _extents(low: int, high: int) -> list[tuple[int, int]]:
    return [_extent(number, low, high) for number in _numbers(low, high)]


@lru_cache(maxsize=1024)
def _cover(low: int, high: int, start: int, end: int, origin: int) -> list[_Stretch]:
    """The tiles of `[low, high)` that give `[start, end)` to an array which begins at `origin`."""
    numbers, stretches = _numbers(low, high), []
    while start < end:
        # Of two tiles that hold all that is left, the one of the reading block is the shorter.
        number = (max(origin, start - PITCH + 1) + MARGIN) // PITCH
        if (number + 1) * PITCH + MARGIN < end:
            number = (start + MARGIN) // PITCH
        number = min(max(number, numbers[0]), numbers[-1])
        first, last = _extent(number, low, high)
        stop = min(last, end)
        source, target = slice(start - first, stop - first), slice(start - origin, stop - origin)
        stretches.append(_Stretch(number - numbers[0], len(numbers), last - first, source, target))
        start = stop
    return stretches
