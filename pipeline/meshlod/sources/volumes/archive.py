"""A ZIP file as a folder of Zarr metadata and chunks. Members are fetched by range, and never extracted."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.cache import cached, new_token
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.metadata import LARGEST_CHUNK_BYTES
from meshlod.storage import Entry, Store, locate, open_store

_ARCHIVE = re.compile(r"\.(ozx|zip)(?=/|$)", re.I)
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_MEMBER_BYTES = 300


class Member(NamedTuple):
    header: int
    packed: int
    size: int
    crc: int
    method: int


def open_folder(address: str) -> Store:
    """As `open_store`, also within an archive."""
    for found in _ARCHIVE.finditer(address):
        if file := File.find(address[: found.end()]):
            return Archive(file, address[found.end() + 1 :], new_token())
    return open_store(address)


def portable(store: Store) -> Store | str:
    """What can be sent to a worker in a store's place."""
    return store if isinstance(store, Archive) else store.url


def reopened(folder: Store | str) -> Store:
    return open_store(folder) if isinstance(folder, str) else folder


def folder_above(store: Store) -> Store | None:
    if isinstance(store, Archive):
        return store.above()
    above, name = locate(store.url)
    return above if name else None


def holds_zarr(address: str) -> bool:
    """Whether the address is, or leads into, an archive of Zarr."""
    try:
        if not (_ARCHIVE.search(address) and isinstance(archive := open_folder(address), Archive)):
            return False
        return any(entry.name.endswith(_ZARR_FILES) for entry in archive.entries())
    except (InputError, StorageError):
        return False


class Archive(Store):
    folder = None

    def __init__(self, file: File, inside: str, token: bytes) -> None:
        self._file, self._inside, self._token = file, f"{inside}/" if inside else "", token
        self.url = f"{file.location}/{inside}".rstrip("/")
        self._members: dict[str, Member] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._file, self._inside[:-1], self._token)

    def below(self, path: str) -> "Archive":
        parts = [part for part in f"{self._inside}{path}".split("/") if part not in ("", ".")]
        return Archive(self._file, "/".join(parts), self._token)

    def above(self) -> "Archive | None":
        return (
            Archive(self._file, self._inside[:-1].rpartition("/")[0], self._token) if self._inside else None
        )

    @property
    def _directory(self) -> dict[str, Member]:
        if self._members is None:  # Held here too, since a large one does not stay in the cache.
            self._members = cached(
                self._token, self._read_directory, lambda found: len(found) * _MEMBER_BYTES
            )
        return self._members

    def _read_directory(self) -> dict[str, Member]:
        """Of two members of one name the later counts, which is how Zarr updates an archive."""
        try:
            with self._file.open() as stream, zipfile.ZipFile(stream) as archive:
                listed = archive.infolist()
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
            raise InputError(f"{self._file.name} is damaged, cut short or not a ZIP file: {error}") from None
        if any(one.flag_bits & 1 for one in listed):
            raise InputError(f"{self._file.name} is encrypted: unpack it first")
        return {
            one.filename: Member(
                one.header_offset, one.compress_size, one.file_size, one.CRC, one.compress_type
            )
            for one in listed
            if not one.filename.endswith("/")
        }

    def entries(
        self, prefix: str = "", recursive: bool = True, enter: Callable[[str], bool] | None = None
    ) -> Iterator[Entry]:
        top = self.below(prefix)._inside
        for path, member in self._directory.items():
            if path.startswith(top) and (recursive or "/" not in path[len(top) :]):
                yield _entry(path[len(self._inside) :], member)

    def folders(self, prefix: str = "") -> Iterator[str]:
        names = (entry.name.partition("/") for entry in self.below(prefix).entries())
        return iter({name for name, slash, _ in names if slash and name != "__MACOSX"})

    def stat(self, name: str) -> Entry | None:
        member = self._directory.get(self._inside + name)
        return member and _entry(name, member)

    def read(self, name: str) -> bytes | None:
        if (member := self._directory.get(self._inside + name)) is None:
            return None
        if (
            member.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            or member.size > LARGEST_CHUNK_BYTES
        ):
            raise InputError(
                f"{name} is too large, or is packed in a way that is not read: unpack the archive"
            )
        data = self._span(name, member, 0, member.packed)
        try:
            if member.method == zipfile.ZIP_DEFLATED:
                data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, member.size + 1)
            if (len(data), zlib.crc32(data)) == (member.size, member.crc):
                return data
        except zlib.error:
            pass
        raise InputError(f"{name} is damaged: it does not match its checksum in {self._file.name}")

    def read_range(self, name: str, start: int, end: int) -> bytes:
        member = self._directory.get(self._inside + name)
        if member and member.method == zipfile.ZIP_STORED and start <= end <= member.size:
            return self._span(name, member, start, end)
        whole = cached((self._token, self._inside + name), lambda: self.read(name) or b"", len)
        return self._exactly(whole[start:end], name, start, end)

    def _span(self, name: str, member: Member, start: int, end: int) -> bytes:
        store, file = open_store(self._file.folder), self._file.name
        if not 0 <= member.header <= self._file.size - _LOCAL_HEADER.size - end:
            raise InputError(f"{file} is damaged: it lists {name} beyond its end")
        header = store.read_range(file, member.header, member.header + _LOCAL_HEADER.size)
        mark, *lengths = _LOCAL_HEADER.unpack(header)
        first = member.header + _LOCAL_HEADER.size + sum(lengths)
        if mark != b"PK\x03\x04" or first + end > self._file.size:
            raise InputError(f"{name} is not where {file} lists it: the archive is damaged, or has changed")
        return store.read_range(file, first + start, first + end)

    def _read_only(self, *_: Any, **__: Any) -> NoReturn:
        raise StorageError(f"cannot write to {self.url}: it is an archive")

    write = create = replace = age = delete = probe = _read_only


def _entry(name: str, member: Member) -> Entry:
    return Entry(name, member.size, f"{member.crc:x}-{member.size:x}")
