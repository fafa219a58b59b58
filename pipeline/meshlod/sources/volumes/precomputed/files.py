"""A precomputed scale with a file for each chunk."""

import re
from collections.abc import Iterable, Iterator

from meshlod.errors import InputError
from meshlod.sources.volumes.cells import box_at, count_in, places_in
from meshlod.sources.volumes.chunked import MOST_ASKED, ChunkedVoxels
from meshlod.sources.volumes.gridded import Chunk
from meshlod.sources.volumes.precomputed.encodings import SUFFIXES, decode_chunk
from meshlod.sources.volumes.precomputed.scale import Scale
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.storage import Entry, Store

_NAME = re.compile(
    "[_/]".join([r"(0|-?[1-9][0-9]{0,19})-(0|-?[1-9][0-9]{0,19})"] * 3)
    + f"({'|'.join(map(re.escape, SUFFIXES))})"
)
_FOLDER = re.compile(r"-?[0-9]+--?[0-9]+(/-?[0-9]+--?[0-9]+)?")


class ChunkFiles(ChunkedVoxels):
    """neuroglancer-scripts nests its chunks: it stores 0-8_0-8_0-8 as 0-8/0-8/0-8."""

    def __init__(self, folder: Store, scale: Scale) -> None:
        super().__init__(folder, scale.size, scale.chunk, scale.dtype)
        self._scale, self.layout = scale, repr(scale)
        self._spellings = [("_", suffix) for suffix in (SUFFIXES if folder.can_list() else SUFFIXES[:3])]
        """The separators and suffixes that are tried. A web server is set up to hide the nesting."""
        if folder.can_list():
            self._spellings += [("/", ".gz"), ("/", "")]

    def _file_of(self, place: Triple) -> str:
        box = box_at(place, self.chunk, self.shape).moved(self._scale.offset)
        return "_".join(f"{low}-{high}" for low, high in zip(*box, strict=True))

    def _spelled(self, name: str) -> Iterator[str]:
        return (name.replace("_", separator) + suffix for separator, suffix in self._spellings)

    def _decoded(self, place: Triple) -> Chunk | None:
        for name in self._spelled(self._file_of(place)):
            if (data := self._store.read(name)) is not None:
                return decode_chunk(name, data, box_at(place, self.chunk, self.shape).shape, self._scale)
        return None

    def _check_links(self, name: str) -> None:
        super()._check_links(name.replace("_", "/"))

    def _files(self, box: Box) -> list[str] | None:
        if count_in(box, self.chunk) > MOST_ASKED:
            return None
        return list(map(self._file_of, places_in(box, self.chunk)))

    def _stat(self, name: str) -> Entry | None:
        return next(filter(None, map(self._store.stat, self._spelled(name))), None)

    def _listing(self) -> Iterator[Entry]:
        """Also learns the spellings in use, which spares the workers requests for the others."""
        used, misfit, fitting = set(), None, False
        for entry in self._store.entries(enter=lambda folder: bool(_FOLDER.fullmatch(folder))):
            if found := _NAME.fullmatch(entry.name):
                used.add(("/" if "/" in entry.name else "_", found[7]))
                if not (fitting := fitting or bool(self._places(entry))):
                    misfit = entry.name
            yield entry
        if misfit and not fitting:
            raise InputError(
                f"no chunk fits the size, offset and chunk size in its info; one is called {misfit}"
            )
        known = [(separator, suffix) for separator in "_/" for suffix in SUFFIXES]
        self._spellings = [spelling for spelling in known if spelling in used] or self._spellings

    def _places(self, entry: Entry, within: Box | None = None) -> Iterable[Triple]:
        if not (found := _NAME.fullmatch(entry.name)):
            return []
        place, ends = [], found.groups()
        for axis, offset in enumerate(self._scale.offset):
            low, edge = int(ends[2 * axis]) - offset, self.chunk[axis]
            if low < 0 or low % edge or int(ends[2 * axis + 1]) - offset != min(low + edge, self.shape[axis]):
                return []
            place.append(low // edge)
        return [(place[0], place[1], place[2])]
