"""Voxels that are decoded a chunk at a time, each about once however large the chunks are."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self

import numpy as np

from meshlod.sources.volumes.cache import CACHE_BYTES, cached, new_token
from meshlod.sources.volumes.cells import box_at, places_in
from meshlod.sources.volumes.tiles import Tiled, TileFile, chunks_for_a_block, tile_file_for
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.sources.volumes.voxels import Voxels

_CACHED_FOR_A_BLOCK = CACHE_BYTES * 3 // 4
"""If one block needs more, its chunks would be gone from the cache before its neighbour asks for them."""
_BYTES_AT_ONCE = 128 << 20


class Chunk(Protocol):
    """An (x, y, z) array, or something that decodes parts of one on demand."""

    @property
    def nbytes(self) -> int: ...

    def __getitem__(self, slices: tuple[slice, ...], /) -> np.ndarray: ...


class GriddedVoxels(Voxels):
    chunk: Triple
    decodes_parts = False
    """Whether `_load` gives something small, which decodes only what it is asked for."""

    def __init__(self, shape: Triple, chunk: Triple, dtype: np.dtype, fill: float = 0) -> None:
        self.shape, self.chunk, self.dtype, self.fill = shape, chunk, dtype, fill
        self._token, self._window = new_token(), Box((0, 0, 0), shape)
        self._tiles: TileFile | None = None

    @abstractmethod
    def _load(self, place: Triple) -> Chunk | None:
        """None if the chunk is not stored."""

    def _bands(self, place: Triple) -> Iterator[tuple[Box, Chunk]]:
        """A chunk in parts, for formats that can decode one without holding all of it."""
        if (chunk := self._load(place)) is not None:
            yield box_at(place, self.chunk, self.shape), chunk

    def _for_each(self, work: Callable[[Triple], None], places: Sequence[Triple]) -> None:
        for place in places:
            work(place)

    def crop(self, box: Box) -> None:
        self._window = box

    def part(self, box: Box) -> Self:
        return copy.copy(self)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tiles": None}

    @property
    def chunk_bytes(self) -> int:
        return math.prod(map(min, self.chunk, self.shape)) * self.dtype.itemsize

    def values(self, box: Box, layer: int) -> np.ndarray:
        values = np.zeros(box.shape, self.dtype, order="F")
        if self.fill:
            values[...] = self.fill
        needed = chunks_for_a_block(self.chunk, self.shape) * self.chunk_bytes
        if needed > _CACHED_FOR_A_BLOCK and not self.decodes_parts:
            self._tiles = self._tiles or tile_file_for(self._token)
        tiles, in_window = self._tiles, box.moved(-at for at in self._window.low)

        def fetch(place: Triple) -> None:
            if tiles:
                if place not in tiles.chunks:
                    tiles.chunks[place] = list(self._tiled(place, tiles))
                for tiled in tiles.chunks[place]:
                    tiles.copy(tiled, values, in_window)
                return
            chunk = cached((self._token, place), lambda: self._load(place), _size_of)
            own = box_at(place, self.chunk, self.shape)
            if chunk is not None and (both := own.overlap(box)):
                values[both.slices(box.low)] = chunk[both.slices(own.low)]

        places, step = list(places_in(box, self.chunk)), max(_BYTES_AT_ONCE // self.chunk_bytes, 1)
        for start in range(0, len(places), step):
            self._for_each(fetch, places[start : start + step])
        return values

    def _tiled(self, place: Triple, tiles: TileFile) -> Iterator[Tiled]:
        for box, band in self._bands(place):
            if kept := box.overlap(self._window):
                yield tiles.keep(band[kept.slices(box.low)], kept.moved(-at for at in self._window.low))


def _size_of(chunk: Chunk | None) -> int:
    return 0 if chunk is None else chunk.nbytes
