"""The files of a volume that may be handed out: its metadata and its chunks, and nothing beside them."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from meshlod.errors import DatasetError
from meshlod.precomputed.files import Files
from meshlod.storage import Entry
from meshlod.storage.packing import decode_content
from meshlod_tasks.view import Warn
from meshlod_tasks.view.served import StoredFiles
from meshlod_tasks.view.slices.model import Slices

# On a disk, CloudVolume adds a suffix to a chunk's name where in a bucket it sets a Content-Encoding.
_ENCODING_OF_SUFFIX = {"": None, ".gz": "gzip", ".br": "br", ".zstd": "zstd", ".xz": "xz", ".bz2": "bzip2"}


class PackedChunk(NamedTuple):
    path: str
    data: bytes
    encoding: str | None
    """The Content-Encoding, which has not been undone."""

    def unpacked(self) -> bytes:
        try:
            return decode_content(self.data, self.encoding) if self.encoding else self.data
        except ValueError as error:
            raise DatasetError(f"{self.path}: {error}") from None


class VolumeFiles(StoredFiles):
    def __init__(self, slices: Slices, warn: Warn) -> None:
        super().__init__(Files(slices.store), slices.metadata, cache(warn))
        self._slices = slices
        self._suffixes = _ENCODING_OF_SUFFIX if slices.scheme == "precomputed" else {"": None}

    def belongs(self, name: str) -> bool:
        prefixes = (f"{folder}/" if folder else "" for folder in self._slices.folders)
        matches = self._slices.chunk_name.fullmatch
        return any(name.startswith(prefix) and matches(name.removeprefix(prefix)) for prefix in prefixes)

    def is_whole_chunk(self, name: str) -> bool:
        """Whether the viewer reads this file in one request, so that it may arrive compressed."""
        return self.belongs(name) and not (self._slices.sharded or name.endswith(".shard"))

    def chunk(self, name: str) -> PackedChunk | None:
        """A whole chunk as it is stored. None if it is absent, which means that its voxels are 0."""
        store = self.files.store
        if converted := self._slices.converted:
            made = converted.read(name)
            # Zarr names its compression in its metadata, and a precomputed volume leaves that to HTTP.
            encoding = "gzip" if self._slices.scheme == "precomputed" else None
            return None if made is None else PackedChunk(store.url, made, encoding)
        for suffix, encoding in self._suffixes.items():
            if self.may_serve(name + suffix) and (data := store.read(name + suffix)) is not None:
                return PackedChunk(store.path(name + suffix), data, encoding)
        return None

    def stored(self) -> Iterator[tuple[str, Entry]]:
        for folder in self._slices.folders:
            for entry in self.files.store.entries(folder):
                names = (entry.name.removesuffix(suffix) for suffix in self._suffixes)
                name = next(filter(self.belongs, names), None)
                if name and self.may_serve(entry.name):
                    yield name, entry
