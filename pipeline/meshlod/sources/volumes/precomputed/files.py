"""A precomputed scale with a file for each chunk."""

import re
from collections.abc import Iterable, Iterator

from meshlod.errors import InputError
from meshlod.sources.volumes.chunked import MOST_ASKED, Chunk, ChunkedVoxels, box_at, count_in, places_in
from meshlod.sources.volumes.precomputed.encodings import SUFFIXES, decode_chunk
from meshlod.sources.volumes.precomputed.scale import Scale
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.storage import Entry, Store

_NAME = re.compile(
    "_".join([r"(-?[0-9]{1,20})-(-?[0-9]{1,20})"] * 3) + f"({'|'.join(map(re.escape, SUFFIXES))})"
)


class ChunkFiles(ChunkedVoxels):
    def __init__(self, folder: Store, scale: Scale) -> None:
        super().__init__(folder, scale.size, scale.chunk, scale.dtype)
        self._scale, self.layout = scale, repr(scale)
        self._suffixes: tuple[str, ...] = SUFFIXES if folder.can_list() else SUFFIXES[:3]

    def _name(self, place: Triple) -> str:
        box = box_at(place, self.chunk, self.shape).moved(self._scale.offset)
        return "_".join(f"{low}-{high}" for low, high in zip(*box, strict=True))

    def _load(self, place: Triple) -> Chunk | None:
        for suffix in self._suffixes:
            if (data := self._store.read(name := self._name(place) + suffix)) is not None:
                return decode_chunk(name, data, box_at(place, self.chunk, self.shape).shape, self._scale)
        return None

    def _files(self, box: Box) -> list[str] | None:
        return (
            list(map(self._name, places_in(box, self.chunk)))
            if count_in(box, self.chunk) <= MOST_ASKED
            else None
        )

    def _stat(self, name: str) -> Entry | None:
        return next(filter(None, (self._store.stat(name + suffix) for suffix in self._suffixes)), None)

    def _listing(self) -> Iterator[Entry]:
        """Also learns the suffixes in use, which spares the workers requests for the others."""
        used, misfit, fitting = set(), None, False
        for entry in self._store.entries(recursive=False):
            if found := _NAME.fullmatch(entry.name):
                used.add(found[7])
                if self._places(entry):
                    fitting = True
                    yield entry
                else:
                    misfit = entry.name
        if misfit and not fitting:
            raise InputError(
                f"no chunk fits the size, offset and chunk size in its info; one is called {misfit}"
            )
        self._suffixes = tuple(suffix for suffix in SUFFIXES if suffix in used) or self._suffixes

    def _places(self, entry: Entry, within: Box | None = None) -> Iterable[Triple]:
        if not (found := _NAME.fullmatch(entry.name)):
            return []
        low = zip(found.group(1, 3, 5), self._scale.offset, self.chunk, strict=True)
        place = triple((int(at) - offset) // edge for at, offset, edge in low)
        return [place] if min(place) >= 0 and self._name(place) + found[7] == entry.name else []
