"""What precomputed, Zarr and N5 share: a grid of chunks, in files that may be absent.

Only here is it decided that a chunk which cannot be found is background, and not an error.
"""

import math
import os
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Self

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.fetch import for_each
from meshlod.sources.volumes.archive import portable, reopened
from meshlod.sources.volumes.cache import cached
from meshlod.sources.volumes.cells import PlaceSet, box_at, places_in
from meshlod.sources.volumes.files.file import stamp_of
from meshlod.sources.volumes.gridded import Chunk, GriddedVoxels
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.sources.volumes.voxels import Stored
from meshlod.storage import Entry, Store
from meshlod.storage.store import UNREADABLE

MOST_ASKED = 20_000
"""How many files are asked for one by one, to spare a listing or where there is none."""
MOST_VOXELS_UNSEEN = 2**40
"""The largest volume that is read throughout, for want of knowing which chunks are empty."""
_LISTED_FOR_A_STAT, _LISTED_FOR_A_REQUEST = 2, 25
_CHUNK_FOLDER = re.compile(r"c?[-0-9/]*|.*/")


def absent(chunk: str) -> InputError:
    return InputError(f"the chunk {chunk} is absent, which --require-chunks does not allow")


def throughout(box: Box, why: str) -> Box:
    if math.prod(box.shape) > MOST_VOXELS_UNSEEN:
        raise InputError(f"{why}, so all {math.prod(box.shape):.2g} voxels would be read: choose a --box")
    return box


class ChunkedVoxels(GriddedVoxels):
    description: tuple[Store | str, str]
    """The folder and name of the file that describes the chunks. While it can be found, so can they."""
    sharded = False

    def __init__(self, folder: Store, shape: Triple, chunk: Triple, dtype: np.dtype, fill: float = 0) -> None:
        super().__init__(shape, chunk, dtype, fill)
        self._folder = portable(folder)
        self._listed: PlaceSet | None = None
        """The chunks that `stored` last found."""

    @abstractmethod
    def _decoded(self, place: Triple) -> Chunk | None:
        """None if the chunk cannot be found, whatever the cause."""

    @abstractmethod
    def _file_of(self, place: Triple) -> str:
        """The file that would hold a chunk."""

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
        return reopened(self._folder)

    def _for_each(self, work: Callable[[Triple], None], places: Sequence[Triple]) -> None:
        for_each(self._store, work, places)

    def part(self, box: Box) -> Self:
        part = super().part(box)
        part._listed = self._listed and self._listed.around(box)
        return part

    def _load(self, place: Triple) -> Chunk | None:
        if (chunk := self._decoded(place)) is not None:
            return chunk
        if self._listed and place in self._listed:
            raise InputError(
                f"the chunk {self._chunk_name(place)} was there when the run began, and is gone: "
                "was the volume moved, changed or unmounted?"
            )
        if not self.sharded:
            self._check_absence(self._file_of(place))
        if self.require_chunks:
            raise absent(self._chunk_name(place))
        return None

    def _shard(self, name: str) -> Entry | None:
        def find() -> Entry | None:
            if entry := self._stat(name):
                stamp_of(entry)
            else:
                self._check_absence(name)
            return entry

        return cached((self._token, "shard", name), find, lambda _: 0)

    def _chunk_name(self, place: Triple) -> str:
        at = ",".join(map(str, box_at(place, self.chunk, self.shape).low))
        return f"at voxel {at} in {self._file_of(place)}" if self.sharded else self._file_of(place)

    def _check_absence(self, name: str) -> None:
        """A file that no listing has shown to be absent may only be out of reach."""
        if self._listed is None:
            self._check_links(name)
            self._check_description()

    def _check_links(self, name: str) -> None:
        if self._store.folder:
            folder = os.path.dirname(self._store.path(name))
            while not os.path.lexists(folder):
                folder = os.path.dirname(folder)
            if not os.path.exists(folder):
                raise InputError(f"{folder} is a broken link, so its chunks cannot be read")

    def _check_description(self) -> None:
        folder, name = self.description
        if (entry := reopened(folder).stat(name)) is None or entry.stamp == UNREADABLE:
            raise InputError(f"its {name} is gone: was the volume moved or unmounted?")

    def stored(self, within: Box) -> Stored:
        if (entries := self._entries(within)) is None:
            yield throughout(within, "its server does not list its files"), None
            return
        if self.fill:
            yield throughout(within, f"its absent chunks hold the value {self.fill}"), "filled"
        listed, chunk, shape = PlaceSet(self.chunk), self.chunk, self.shape
        for entry, places in self._contents(entries, within):
            if entry.stamp == UNREADABLE and _CHUNK_FOLDER.fullmatch(entry.name):
                stamp_of(entry)
            for place in places:
                listed.add(place)
                yield box_at(place, chunk, shape), stamp_of(entry)
        # A listing just ends where its folder goes away.
        self._check_links("any")
        self._check_description()
        if self.require_chunks:
            for place in places_in(within, chunk):
                if place not in listed:
                    raise absent(self._chunk_name(place))
        self._listed = listed

    def _contents(self, entries: Iterator[Entry], within: Box) -> Iterator[tuple[Entry, Iterable[Triple]]]:
        if not self.sharded:
            yield from ((entry, self._places(entry, within)) for entry in entries)
        while batch := list(islice(entries, 20)):
            found = for_each(self._store, lambda entry: self._places(entry, within), batch)
            yield from zip(batch, found, strict=True)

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

        def ask(name: str) -> Entry | None:
            if (entry := self._stat(name)) is None:
                self._check_links(name)
            return entry

        return filter(None, for_each(store, ask, names))
