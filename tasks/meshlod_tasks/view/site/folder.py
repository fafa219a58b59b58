"""Keep a folder up to date, replacing and removing only the files that an earlier run provably wrote.

The proof is a list in the folder, with a line of JSON for each file written. A line is added before its file
appears, so a run that is killed leaves no file unlisted.
"""

import hashlib
import json
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import open_store
from meshlod.storage.store import stays_inside

LIST_NAME = ".meshlod-site"

_HEADING = b"meshlod site replaces or removes only these files, and only if they are as it wrote them.\n"
_COPIES_AT_ONCE = 8


class PlannedFile(NamedTuple):
    """What a file should hold."""

    version: str
    """SiteChanges whenever the bytes do, so that a file that is up to date need not be read again."""
    blocks: Callable[[], Iterable[bytes]]
    size: float
    """In bytes, and an estimate where the file is unpacked on the way."""

    @staticmethod
    def of(data: bytes) -> "PlannedFile":
        return PlannedFile(hashlib.sha256(data).hexdigest(), lambda: [data], len(data))


class _ListedFile(NamedTuple):
    name: str
    version: str
    sha256: str
    stamp: str = ""
    """The file's size and time once it was in place. While it holds, the file need not be hashed again."""


class SiteChanges(NamedTuple):
    written: int
    removed: int
    kept: list[str]
    """Files that the site has no more use for, and that stay because someone has changed them."""
    sizes: dict[str, int]
    """The bytes of each of the site's files."""


class SiteFolder:
    def __init__(self, folder: Path) -> None:
        self.root = Path(os.path.realpath(folder))
        self._store = open_store(self.root)
        self._lock = threading.Lock()
        self._ours: dict[str, _ListedFile] = {}
        self._changed: list[str] = []
        for name, candidates in self._read_list().items():
            if proof := self._proof(name, candidates):
                self._ours[name] = proof
            elif os.path.lexists(self.root / name):
                self._changed.append(name)

    def names(self) -> Collection[str]:
        """Of the files that are still as an earlier run wrote them."""
        return self._ours.keys()

    def read(self, name: str) -> bytes | None:
        return self._store.read(name) if name in self._ours else None

    def is_current(self, name: str, content: PlannedFile) -> bool:
        return name in self._ours and self._ours[name].version == content.version

    def check(self, names: Iterable[str]) -> None:
        """Raise ConfigError if anything that is not ours stands where one of these files has to go."""
        blocked = [name for name in self._in_the_way(names) if name not in self._ours]
        if blocked:
            more = f" and {len(blocked) - 1:,} more" if len(blocked) > 1 else ""
            raise ConfigError(
                f"the site would replace {self.root / min(blocked)}{more}, which meshlod site did not write "
                "or which changed since. Move that away, or give another --output."
            )

    def update(
        self, files: Mapping[str, PlannedFile], last: Iterable[str], spared: tuple[str, ...]
    ) -> SiteChanges:
        """Write `files`, those in `last` after all others. Remove our others, but in `spared` folders."""
        self._store.sweep()
        self._write_list()
        # Another volume may have a chunk where the last one had a folder of chunks, or the reverse.
        displaced = self._ours.keys() & self._in_the_way(files)
        self._store.delete(displaced)
        self._ours = {name: line for name, line in self._ours.items() if name not in displaced}
        for name in files.keys() - self._ours.keys():
            for folder, _, _ in os.walk(self.root / name, topdown=False):
                os.rmdir(folder)
        due = {name for name, content in files.items() if not self.is_current(name, content)}
        finally_due = [name for name in last if name in due]
        waiting = iter(sorted(due.difference(finally_due)))
        with ThreadPoolExecutor(_COPIES_AT_ONCE) as pool:
            while batch := list(islice(waiting, 8 * _COPIES_AT_ONCE)):
                list(pool.map(lambda name: self._write(name, files[name]), batch))
        for name in finally_due:
            self._write(name, files[name])

        stale = {name for name in self._ours if name not in files and not name.startswith(spared)}
        self._store.delete(stale)
        self._ours = {name: line for name, line in self._ours.items() if name not in stale}
        self._write_list()
        sizes = {name: (self.root / name).stat().st_size for name in files}
        return SiteChanges(len(due), len(stale | displaced), sorted(self._changed), sizes)

    def _in_the_way(self, names: Iterable[str]) -> set[str]:
        """The files and links that must go before `names` can be written, but for our own of those names."""
        names = set(names)
        paths = {self.root / parent for name in names for parent in Path(name).parents[:-1]}
        for name in names - self._ours.keys():
            paths.add(path := self.root / name)
            if path.is_dir() and not path.is_symlink():
                paths.update(path.rglob("*"))
        found = (path for path in paths if path.is_symlink() or (path.exists() and not path.is_dir()))
        return {path.relative_to(self.root).as_posix() for path in found}

    def _write(self, name: str, content: PlannedFile) -> None:
        digest = hashlib.sha256()

        def listed_blocks() -> Iterator[bytes]:
            for block in content.blocks():
                digest.update(block)
                yield block
            with self._lock, open(self.root / LIST_NAME, "ab") as file:
                file.write(_line(_ListedFile(name, content.version, digest.hexdigest())))

        stamp = self._store.write(name, listed_blocks()).stamp
        self._ours[name] = _ListedFile(name, content.version, digest.hexdigest(), stamp)

    def _proof(self, name: str, candidates: list[_ListedFile]) -> _ListedFile | None:
        """The line that describes the file as it is now."""
        path = self.root / name
        if os.path.realpath(path) != str(path) or not path.is_file():
            return None
        entry = self._store.stat(name)
        stamp = entry.stamp if entry else ""
        if stamp and candidates[-1].stamp == stamp:
            return candidates[-1]
        try:
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise StorageError(f"cannot read {path}: {error.strerror}") from None
        return next((line._replace(stamp=stamp) for line in candidates[::-1] if line.sha256 == digest), None)

    def _read_list(self) -> dict[str, list[_ListedFile]]:
        path = self.root / LIST_NAME
        if not os.path.lexists(path):
            return {}
        raw = b"" if path.is_symlink() else self._store.read(LIST_NAME) or b""
        if not raw.startswith(_HEADING):
            raise ConfigError(f"{path} is not the list that meshlod site writes; give another --output")
        lines = defaultdict(list)
        for text in raw.removeprefix(_HEADING).splitlines():
            with suppress(ValueError, TypeError):  # A killed run may leave half a line.
                line = _ListedFile(*map(str, json.loads(text)))
                if stays_inside(line.name):
                    lines[line.name].append(line)
        return lines

    def _write_list(self) -> None:
        self._store.write(LIST_NAME, [_HEADING, *map(_line, sorted(self._ours.values()))])


def _line(written: _ListedFile) -> bytes:
    return json.dumps(written).encode() + b"\n"
