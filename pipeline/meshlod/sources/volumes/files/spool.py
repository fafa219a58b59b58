"""Random access to what can only be unpacked from its start."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import pairwise

import zstandard

from meshlod.sources.volumes.cache import cached
from meshlod.sources.volumes.tiles import no_room

_PAGE = 1 << 16
_NOMINAL_BYTES = 16 << 20
"""What a spool counts for in the cache, which bounds how many stay open."""


class Spool:
    """Streams of bytes, each unpacked once and kept in small pages in a nameless temporary file.

    The pages are compressed again, far faster than gzip is undone, so the file stays small.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pages: dict[Hashable, list[int]] = {}
        """For each stream, where its pages start in the file, and where the last one ends."""
        self._lock = threading.Lock()
        self._unpack = zstandard.ZstdDecompressor().decompress

    def read(self, key: Hashable, stream: Callable[[], Iterable[bytes]], start: int, end: int) -> bytes:
        """Bytes `[start, end)` of a stream, or fewer if it ends before. `stream` is called the first time."""
        with self._lock:
            if key not in self._pages:
                self._pages[key] = self._keep(stream())
            pages = []
            for at, following in pairwise(self._pages[key][start // _PAGE : -(-end // _PAGE) + 1]):
                self._file.seek(at)
                pages.append(self._unpack(self._file.read(following - at)))
        return b"".join(pages)[start % _PAGE : start % _PAGE + end - start]

    def _keep(self, stream: Iterable[bytes]) -> list[int]:
        pack, edges = zstandard.ZstdCompressor(level=1).compress, [self._file.seek(0, 2)]
        for page in _paged(stream):
            try:
                edges.append(edges[-1] + self._file.write(pack(page)))
                self._file.flush()
            except OSError as error:
                raise no_room(error) from None
        return edges


def spool_for(token: bytes) -> Spool:
    return cached(token, Spool, lambda _: _NOMINAL_BYTES)


def _paged(stream: Iterable[bytes]) -> Iterator[memoryview]:
    rest = b""
    for data in stream:
        view = memoryview(rest + data)
        whole = len(view) - len(view) % _PAGE
        yield from (view[at : at + _PAGE] for at in range(0, whole, _PAGE))
        rest = bytes(view[whole:])
    if rest:
        yield memoryview(rest)
