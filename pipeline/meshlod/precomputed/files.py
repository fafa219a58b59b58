"""A mesh folder's files by name and range, even those stored in a way that the viewer cannot read."""

import re
import threading
from functools import cached_property

from meshlod.errors import DatasetError
from meshlod.precomputed import compression
from meshlod.storage.store import NoRanges, Store

MESH_FILE_NAME = re.compile(r"info|[0-9a-f]{1,16}\.shard|[0-9]{1,20}(\.index)?")
PACKED_SUFFIX = ".gz"

_MOST_HELD_BYTES = 2**29


class Files:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.packed: set[str] = set()
        """The names found so far only as `name.gz`."""
        self.unranged: dict[str, str] = {}
        """The names found so far whose server gives no ranges, and why."""
        self._held: dict[str, bytes] = {}
        self._held_bytes = 0
        self._lock = threading.Lock()

    @property
    def on_web(self) -> bool:
        return self.store.url.startswith(("http://", "https://"))

    @cached_property
    def listable(self) -> bool:
        """Whether `names` works. A web server cannot list its files, and a public bucket may refuse to."""
        return self.store.can_list()

    def names(self) -> set[str]:
        return {entry.name.removesuffix(PACKED_SUFFIX) for entry in self.store.entries(recursive=False)}

    def read(self, name: str) -> bytes | None:
        raw = self.store.read(name)
        if raw is not None or self.on_web or (stored := self.store.read(name + PACKED_SUFFIX)) is None:
            return raw
        self.packed.add(name)
        try:
            return compression.decode(stored, "gzip")
        except DatasetError as error:
            raise DatasetError(f"{name}{PACKED_SUFFIX}: {error}") from None

    def size(self, name: str, expected: int | None = None) -> int | None:
        """A file's size in bytes once unpacked, or None if there is no such file."""
        entry = self.store.stat(name)
        if entry and entry.size not in (0, expected) and not self.store.folder:
            self.read_range(name, 0, 1)  # tells whether that was the size of a compressed form
        if entry and name not in self.unranged:
            return entry.size
        raw = None if self.on_web and not entry else self._whole(name)
        return None if raw is None else len(raw)

    def read_range(self, name: str, start: int, end: int) -> bytes:
        """Bytes `[start, end)` of a file. Call `size` first, and stay within it."""
        if start == end:
            return b""
        if name not in self.packed and name not in self.unranged:
            try:
                return self.store.read_range(name, start, end)
            except NoRanges as error:
                self.unranged[name] = str(error)
        span = (self._whole(name) or b"")[start:end]
        if len(span) != end - start:
            raise DatasetError(f"{name} ends before byte {end:,}")
        return span

    def _whole(self, name: str) -> bytes | None:
        with self._lock:
            if name not in self._held and (raw := self.read(name)) is not None:
                if self._held_bytes > _MOST_HELD_BYTES:
                    self._held, self._held_bytes = {}, 0
                self._held[name] = raw
                self._held_bytes += len(raw)
            return self._held.get(name)
