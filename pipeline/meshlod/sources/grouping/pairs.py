"""A table from one uint64 to another, stored sorted, so that a reader fetches only the pages that it needs.

The file holds the rows, and then the first key and the CRC-32 of each page.
"""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from meshlod.errors import InputError, StorageError
from meshlod.parsing.fetch import for_each
from meshlod.sources.volumes.cache import cached
from meshlod.storage import Store, open_store

PAIR = np.dtype([("key", "<u8"), ("value", "<u8")])
_PAGE = np.dtype([("first", "<u8"), ("crc", "<u4")])
_PAGE_ROWS = 256
_PAGES_A_READ = 2048
# How many unwanted pages cost less to read than another request does.
_GAP_ON_DISK, _GAP_REMOTE = 8, 512


def as_pairs(keys: np.ndarray | list[int], values: np.ndarray | list[int] | int) -> np.ndarray:
    rows = np.empty(len(keys), PAIR)
    rows["key"], rows["value"] = np.asarray(keys, np.uint64), np.asarray(values, np.uint64)
    return rows


@dataclass(frozen=True, slots=True)
class StoredPairs:
    folder: str
    name: str
    rows: int
    digest: str
    """Of all the rows."""
    index_crc: int
    held: bytes | None = None
    """All of a small file, which then travels with a task."""
    disposable: bool = False
    """Whether a reader that finds the file damaged removes it, as only a build may."""

    @property
    def size(self) -> int:
        return self.rows * PAIR.itemsize + -(-self.rows // _PAGE_ROWS) * _PAGE.itemsize

    def look_up(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For keys in any order: which are present, and their values, or else 0."""
        found, values = np.zeros(len(keys), bool), np.zeros(len(keys), np.uint64)
        if not self.rows or not len(keys):
            return found, values
        order = np.argsort(keys)
        pages = np.maximum(np.searchsorted(self._index()["first"], keys[order], "right") - 1, 0)
        store = open_store(self.folder)

        def fill(span: slice) -> None:
            rows, places = self._pages(np.unique(pages[span])), order[span]
            nearest = rows[np.minimum(np.searchsorted(rows["key"], keys[places]), len(rows) - 1)]
            found[places] = present = nearest["key"] == keys[places]
            values[places] = nearest["value"] * present

        apart = np.diff(pages) > (_GAP_ON_DISK if store.folder else _GAP_REMOTE)
        ends = (np.flatnonzero(apart | (np.diff(pages // _PAGES_A_READ) > 0)) + 1).tolist()
        for_each(store, fill, list(map(slice, [0, *ends], [*ends, len(keys)])))
        return found, values

    def scan(self) -> Iterator[np.ndarray]:
        """All rows in order, a few megabytes at a time."""
        count = len(self._index())
        for first in range(0, count, _PAGES_A_READ):
            yield self._pages(np.arange(first, min(first + _PAGES_A_READ, count)))

    def is_sound(self) -> bool:
        """Reads all of it."""
        try:
            return self._read_index() is not None and sum(map(len, self.scan())) == self.rows
        except DamagedPairs:
            return False

    def _index(self) -> np.ndarray:
        return cached(("pairs", self.digest), self._read_index, lambda index: index.nbytes)

    def _read_index(self) -> np.ndarray:
        data = self._read(self.rows * PAIR.itemsize, self.size)
        if zlib.crc32(data) != self.index_crc:
            raise self._damaged()
        return np.frombuffer(data, _PAGE)

    def _pages(self, numbers: np.ndarray) -> np.ndarray:
        """The rows of these ascending pages, in one read."""
        length, first = _PAGE_ROWS * PAIR.itemsize, int(numbers[0])
        end = min((int(numbers[-1]) + 1) * length, self.rows * PAIR.itemsize)
        data = memoryview(self._read(first * length, end))
        pages = [data[at * length : (at + 1) * length] for at in (numbers - first).tolist()]
        if list(map(zlib.crc32, pages)) != self._index()["crc"][numbers].tolist():
            raise self._damaged()
        return np.frombuffer(b"".join(pages), PAIR)

    def _read(self, start: int, end: int) -> bytes:
        if self.held is not None:
            return self.held[start:end]
        return open_store(self.folder).read_range(self.name, start, end) if start < end else b""

    def _damaged(self) -> "DamagedPairs":
        store = open_store(self.folder)
        if self.disposable:
            # Damage that left the file's date alone would otherwise pass the next build's check too.
            with suppress(StorageError):
                store.delete([self.name])
        return DamagedPairs(f"{store.path(self.name)} is damaged: build again to have it made anew")


class DamagedPairs(InputError):
    """A stored table fails its checksum."""


def rows_digest(batches: Iterable[np.ndarray]) -> str:
    """The `digest` that `write_pairs` would give."""
    digest = hashlib.sha256()
    for rows in batches:
        digest.update(rows.tobytes())
    return digest.hexdigest()


def write_pairs(store: Store, name: str, batches: Iterable[np.ndarray]) -> StoredPairs:
    """The keys of all `batches` together ascend strictly."""
    index: list[bytes] = []
    count, digest = 0, hashlib.sha256()

    def paged(rows: np.ndarray) -> bytes:
        nonlocal count
        data, length = rows.tobytes(), _PAGE_ROWS * PAIR.itemsize
        pages = np.empty(-(-len(rows) // _PAGE_ROWS), _PAGE)
        pages["first"] = rows["key"][::_PAGE_ROWS]
        pages["crc"] = [zlib.crc32(data[at : at + length]) for at in range(0, len(data), length)]
        index.append(pages.tobytes())
        count += len(rows)
        digest.update(data)
        return data

    def chunks() -> Iterator[bytes]:
        rest = np.empty(0, PAIR)
        for batch in batches:
            rows = np.concatenate([rest, batch])
            whole = len(rows) - len(rows) % _PAGE_ROWS
            yield paged(rows[:whole])
            rest = rows[whole:]
        yield paged(rest)
        yield from index

    store.write(name, chunks())
    return StoredPairs(store.url, name, count, digest.hexdigest(), zlib.crc32(b"".join(index)))
