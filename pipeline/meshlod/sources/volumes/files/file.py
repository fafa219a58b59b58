"""One file of a volume, on a disk or elsewhere, as a stream."""

import bz2
import gzip
import io
import posixpath
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.sources.volumes.voxels import Stored
from meshlod.storage import Entry, Store, locate, open_relative, open_store
from meshlod.storage.packing import GZIP_MAGIC
from meshlod.storage.store import UNREADABLE, NoRanges

_REQUEST_BYTES = 1 << 20


def stamp_of(entry: Entry) -> str | None:
    if entry.stamp == UNREADABLE:
        raise InputError(f"{entry.name} is a broken link or cannot be read")
    # A web server that gives neither a date nor an ETag leaves only the size.
    return None if entry.stamp.startswith("-") else entry.stamp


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

    def beside(self, path: str) -> "File":
        """A file that this one names. An absolute path is that of the machine where it was written."""
        folder, name = posixpath.split(path.replace("\\", "/").replace("\0", ""))
        folder = "" if folder.startswith("/") or ":" in folder else folder
        return File.at(open_relative(open_store(self.folder), folder).path(name))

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
    def open(
        self, packing: str = "raw", start: int = 0, request_bytes: int = _REQUEST_BYTES
    ) -> Iterator[BinaryIO]:
        """`packing` is raw, gzip, zlib or bzip2, and applies from the byte `start` on."""
        store = open_store(self.folder)
        try:
            with (
                open(self.location, "rb")
                if self.on_disk
                else io.BufferedReader(_Ranges(store, self), request_bytes)
            ) as stream:
                stream.seek(start)
                unpack: Any = {"gzip": gzip.open, "bzip2": bz2.open, "zlib": _inflated}.get(packing)
                yield unpack(stream) if unpack else stream
        except EOFError:
            raise InputError(f"{self.name} is cut short: its {packing} stream breaks off") from None
        except (OSError, zlib.error) as error:
            if isinstance(error, OSError) and error.errno:
                raise InputError(f"{self.name} cannot be read: {error.strerror}") from None
            raise InputError(f"{self.name} holds damaged {packing} data: {error}") from None


def slice_stamps(files: Sequence[File], shape: Triple) -> Stored:
    """Where each file is one slice."""
    for z, file in enumerate(files):
        yield Box((0, 0, z), (*shape[:2], z + 1)), file.stamp and f"{file.name}-{file.stamp}"


def _inflated(stream: BinaryIO) -> BinaryIO:
    return io.BufferedReader(_Inflating(stream))


class _Inflating(io.RawIOBase):
    """A stream with zlib's header, or with gzip's."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._inflater = stream, zlib.decompressobj(32 + zlib.MAX_WBITS)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not (data or self._inflater.eof):
            packed = self._inflater.unconsumed_tail or self._stream.read(1 << 16)
            data = self._inflater.decompress(packed, len(buffer))
            if not (packed or data or self._inflater.eof):
                raise EOFError
        buffer[: len(data)] = data
        return len(data)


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
