"""What precomputed, Zarr and N5 share: a grid of chunks, in files that may be absent."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import Protocol

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.fetch import for_each
from meshlod.sources.volumes.cache import cached, new_token
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.sources.volumes.voxels import Stored, Voxels
from meshlod.storage import Entry, Store, open_store
from meshlod.storage.store import UNREADABLE

MOST_ASKED = 20_000
"""How many files are asked for one by one, to spare a listing or where there is none."""
MOST_VOXELS_UNSEEN = 2**40
"""The largest volume that is read throughout, for want of knowing which chunks are empty."""
_LISTED_FOR_A_STAT, _LISTED_FOR_A_REQUEST = 2, 25


class Chunk(Protocol):
    """An (x, y, z) array, or something that decodes parts of one on demand."""

    @property
    def nbytes(self) -> int: ...

    def __getitem__(self, slices: tuple[slice, ...], /) -> np.ndarray: ...


def places_in(box: Box, cell: Triple) -> Iterator[Triple]:
    """The places in a grid of cells that a box touches."""
    x, y, z = (range(low // edge, -(-high // edge)) for low, high, edge in zip(*box, cell, strict=True))
    return product(x, y, z)


def count_in(box: Box, cell: Triple) -> int:
    return math.prod(-(-high // edge) - low // edge for low, high, edge in zip(*box, cell, strict=True))


def box_at(place: Triple, cell: Triple, shape: Triple) -> Box:
    x, y, z = place[0] * cell[0], place[1] * cell[1], place[2] * cell[2]
    high = min(x + cell[0], shape[0]), min(y + cell[1], shape[1]), min(z + cell[2], shape[2])
    return Box((x, y, z), high)


def stamp_of(entry: Entry) -> str | None:
    if entry.stamp == UNREADABLE:
        raise InputError(f"{entry.name} is a broken link or cannot be read")
    # A web server that gives neither a date nor an ETag leaves only the size.
    return None if entry.stamp.startswith("-") else entry.stamp


class ChunkedVoxels(Voxels):
    chunk: Triple

    def __init__(self, folder: Store, shape: Triple, chunk: Triple, dtype: np.dtype, fill: float = 0) -> None:
        self.shape, self.chunk = shape, chunk
        self._url, self._dtype, self._fill, self._token = folder.url, dtype, fill, new_token()

    @abstractmethod
    def _load(self, place: Triple) -> Chunk | None:
        """None if the chunk is not stored."""

    @abstractmethod
    def _files(self, box: Box) -> list[str] | None:
        """The files that may hold a box; None if they are more than `MOST_ASKED`."""

    @abstractmethod
    def _places(self, entry: Entry, within: Box) -> Iterable[Triple]:
        """The chunks that a file holds: none if it is a stray file."""

    def _stat(self, name: str) -> Entry | None:
        return self._store.stat(name)

    def _listing(self) -> Iterator[Entry]:
        return self._store.entries()

    @property
    def _store(self) -> Store:
        return open_store(self._url)

    def values(self, box: Box, layer: int) -> np.ndarray:
        values = np.zeros(box.shape, self._dtype, order="F")
        if self._fill:
            values[...] = self._fill

        def copy(place: Triple) -> None:
            chunk = cached((self._token, place), lambda: self._load(place), _size_of)
            own = box_at(place, self.chunk, self.shape)
            if chunk is not None and (both := own.overlap(box)):
                values[both.slices(box.low)] = chunk[both.slices(own.low)]

        for_each(self._store, copy, list(places_in(box, self.chunk)))
        return values

    def stored(self, within: Box) -> Stored:
        store = self._store
        if (entries := self._entries(within)) is None:
            yield _throughout(within, "its server does not list its files"), None
            return
        if self._fill:
            yield _throughout(within, f"its absent chunks hold the label {self._fill}"), "filled"

        def boxes(entry: Entry) -> list[tuple[Box, str | None]]:
            if entry.name.endswith("/"):  # A folder that cannot be entered.
                stamp_of(entry)
            places = self._places(entry, within)
            return [(box_at(triple(place), self.chunk, self.shape), stamp_of(entry)) for place in places]

        while batch := list(islice(entries, 100)):
            for found in for_each(store, boxes, batch):
                yield from found

    def _entries(self, within: Box) -> Iterator[Entry] | None:
        """The files that may hold a box, by a listing or by asking for each; None if neither can be done."""
        store = self._store
        can_list, small = store.can_list(), math.prod(within.shape) * 8 <= math.prod(self.shape)
        if (names := self._files(within) if small or not can_list else None) is None:
            return self._listing() if can_list else None
        if can_list:
            # A sparse volume is listed sooner than its absent files are asked for.
            worth = len(names) * (_LISTED_FOR_A_STAT if store.folder else _LISTED_FOR_A_REQUEST)
            if len(listed := list(islice(self._listing(), worth + 1))) <= worth:
                return iter(listed)
        return filter(None, for_each(store, self._stat, names))


def _size_of(chunk: Chunk | None) -> int:
    return 0 if chunk is None else chunk.nbytes


def _throughout(box: Box, why: str) -> Box:
    if math.prod(box.shape) > MOST_VOXELS_UNSEEN:
        raise InputError(f"{why}, so all {math.prod(box.shape):.2g} voxels would be read: choose a --box")
    return box
