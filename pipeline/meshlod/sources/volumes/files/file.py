"""One file of a volume, on a disk or elsewhere, as a stream."""

import bz2
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.chunked import stamp_of
from meshlod.storage import Entry, Store, locate, open_store
from meshlod.storage.packing import GZIP_MAGIC
from meshlod.storage.store import NoRanges

_REQUEST_BYTES = 1 << 20


class File(NamedTuple):
    folder: str
    name: str
    size: int
    stamp: str | None

    @staticmethod
    def listed(store: Store, entry: Entry) -> "File":
        return File(store.url, entry.name, entry.size, stamp_of(entry))

    @staticmethod
    def find(location: str) -> "File | None":
        store, name = locate(location)
        return File.listed(store, entry) if name and (entry := store.stat(name)) else None

    @staticmethod
    def at(location: str) -> "File":
        if file := File.find(location):
            return file
        raise InputError(f"there is no file {location.rpartition('/')[2]}")

    @property
    def location(self) -> str:
        return open_store(self.folder).path(self.name)

    @property
    def on_disk(self) -> bool:
        return "://" not in self.folder

    @property
    def packing(self) -> str:
        """Told by content, since files are renamed and unpacked without regard to their names."""
        return "gzip" if self.head(len(GZIP_MAGIC)) == GZIP_MAGIC else "raw"

    def head(self, length: int, packing: str = "raw") -> bytes:
        with self.open(packing) as stream:
            return stream.read(length)

    @contextmanager
    def open(self, packing: str = "raw", start: int = 0) -> Iterator[BinaryIO]:
        """`packing` is raw, gzip or bzip2, and applies from the byte `start` on."""
        store = open_store(self.folder)
        try:
            with (
                open(self.location, "rb")
                if self.on_disk
                else io.BufferedReader(_Ranges(store, self), _REQUEST_BYTES)
            ) as stream:
                stream.seek(start)
                unpack: Any = {"gzip": gzip.open, "bzip2": bz2.open}.get(packing)
                yield unpack(stream) if unpack else stream
        except EOFError:
            raise InputError(f"{self.name} is cut short: its {packing} stream breaks off") from None
        except (OSError, zlib.error) as error:
            if isinstance(error, OSError) and error.errno:
                raise InputError(f"{self.name} cannot be read: {error.strerror}") from None
            raise InputError(f"{self.name} holds damaged {packing} data: {error}") from None


class _Ranges(io.RawIOBase):
    def __init__(self, store: Store, file: File) -> None:
        self._store, self._file, self._at = store, file, 0
        self._whole: bytes | None = None
        """Where the server does not answer ranges."""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(offset + (0, self._at, self._file.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        name, end = self._file.name, min(self._at + len(buffer), self._file.size)
        if self._whole is None:
            try:
                data = self._store.read_range(name, self._at, end) if self._at < end else b""
            except NoRanges:
                self._whole = self._store.read(name)
                if self._whole is None:
                    raise StorageError(f"{self._store.path(name)}: no such file") from None
        if self._whole is not None:
            data = self._whole[self._at : self._at + len(buffer)]
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
