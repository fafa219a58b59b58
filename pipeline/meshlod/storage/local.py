"""A folder on this machine."""

import contextlib
import errno
import heapq
import os
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from meshlod.errors import StorageError
from meshlod.storage import disk
from meshlod.storage.store import UNREADABLE, Entry, Store, is_temporary, temporary_name

_MISSING = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class LocalStore(Store):
    def __init__(self, folder: str) -> None:
        self.url = folder
        self.folder = Path(folder)

    def entries(
        self, prefix: str = "", recursive: bool = True, enter: Callable[[str], bool] | None = None
    ) -> Iterator[Entry]:
        """Links are followed. A folder that is reached twice is listed once, by its real name if possible."""
        top = f"{self._checked(prefix.rstrip('/'))}/" if prefix else ""
        waiting, seen = [(False, top)], set()
        while waiting:
            linked, folder = heapq.heappop(waiting)
            try:
                status = os.stat(self.path(folder))
                if (status.st_dev, status.st_ino) in seen and status.st_ino:
                    continue
                seen.add((status.st_dev, status.st_ino))
                with os.scandir(self.path(folder)) as children:
                    for child in children:
                        name = folder + child.name
                        try:
                            if not child.is_dir():
                                yield _entry(name, child.stat())
                            elif recursive and not self._leads_up(child) and (enter is None or enter(name)):
                                heapq.heappush(waiting, (linked or child.is_symlink(), f"{name}/"))
                        except OSError:
                            if os.path.lexists(child.path):
                                yield Entry(name, 0, UNREADABLE)
            except _MISSING:
                continue
            except OSError as error:
                if folder == top:
                    raise self._failure("list", folder, error) from None
                yield Entry(folder, 0, UNREADABLE)

    def folders(self, prefix: str = "") -> Iterator[str]:
        try:
            with os.scandir(self.path(prefix and self._checked(prefix.rstrip("/")))) as children:
                for child in children:
                    if os.path.isdir(child) and not self._leads_up(child):
                        yield child.name
        except _MISSING:
            return
        except OSError as error:
            raise self._failure("list", prefix, error) from None

    def stat(self, name: str) -> Entry | None:
        path = self.path(self._checked(name))
        try:
            status = os.stat(path)
        except OSError as error:
            if os.path.islink(path):
                return Entry(name, 0, UNREADABLE)
            if isinstance(error, _MISSING) or error.errno == errno.ENAMETOOLONG:
                return None
            raise self._failure("read", name, error) from None
        return None if stat.S_ISDIR(status.st_mode) else _entry(name, status)

    def read(self, name: str) -> bytes | None:
        return self._read(name, lambda file, size: file.read())

    def read_range(self, name: str, start: int, end: int) -> bytes:
        def span(file: BinaryIO, size: int) -> bytes:
            if not 0 <= start <= end <= size:
                return b""
            file.seek(start)
            return file.read(end - start)

        return self._exactly(self._read(name, span), name, start, end)

    def write(self, name: str, chunks: bytes | Iterable[bytes]) -> Entry:
        path = self.path(self._checked(name))
        if isinstance(chunks, bytes | bytearray | memoryview):
            chunks = [bytes(chunks)]
        try:
            with disk.staged(path, chunks) as temporary:
                disk.keep_access(temporary, path)
                disk.put_in_place(temporary, path)
            return _entry(name, os.stat(path))
        except OSError as error:
            raise self._failure("write", name, error) from None

    def create(self, name: str, data: bytes) -> Entry | None:
        return self._write_if(name, data, disk.link_if_absent)

    def replace(self, name: str, data: bytes, expected: Entry) -> Entry | None:
        def unchanged() -> bool:
            status = disk.fresh_status(self.path(name))
            return status is not None and _entry(name, status).stamp == expected.stamp

        if self.stat(name) is None:
            return None
        return self._write_if(name, data, partial(disk.swap, version=expected.stamp, unchanged=unchanged))

    def age(self, name: str) -> float | None:
        path = self.path(self._checked(name))
        try:
            status = disk.fresh_status(path)
        except OSError as error:
            raise self._failure("read", name, error) from None
        return None if status is None else max(0.0, disk.clock(os.path.dirname(path)) - status.st_mtime)

    def delete(self, names: Iterable[str]) -> None:
        """Subfolders that this empties go too."""
        emptied: set[Path] = set()
        for name in names:
            try:
                os.unlink(self.path(self._checked(name)))
            except _MISSING:
                continue
            except OSError as error:
                raise self._failure("remove", name, error) from None
            if "/" in name:
                emptied.update(Path(name).parents[:-1])
        for folder in sorted(emptied, reverse=True):
            with contextlib.suppress(OSError):
                os.rmdir(self.path(str(folder)))

    def probe(self, write: bool) -> None:
        nearest = self.url
        while write and not os.path.lexists(nearest):
            nearest = os.path.dirname(nearest)
        try:
            if write:
                trial = os.path.join(nearest, temporary_name())
                with open(trial, "xb", buffering=0) as file:
                    os.unlink(trial)
                    file.write(b"?")
            else:
                os.scandir(nearest).close()
        except OSError as error:
            raise self._failure("write to" if write else "read", "", error) from None

    def sweep(self, older_than_seconds: float = 0) -> None:
        for folder, _, names in os.walk(self.url):
            for name in filter(is_temporary, names):
                with contextlib.suppress(OSError):
                    path = os.path.join(folder, name)
                    if not older_than_seconds or time.time() - os.stat(path).st_mtime >= older_than_seconds:
                        os.unlink(path)

    def _write_if(
        self, name: str, data: bytes, publish: Callable[[str, str], os.stat_result | None]
    ) -> Entry | None:
        path, tries_left = self.path(self._checked(name)), 3
        while True:
            try:
                with disk.staged(path, [data]) as temporary:
                    status = publish(temporary, path)
                return None if status is None else _entry(name, status)
            except OSError as error:
                # A rival that is clearing up may have removed the temporary file or its folder.
                tries_left -= 1
                if not (tries_left and isinstance(error, FileNotFoundError)):
                    raise self._failure("write", name, error) from None

    def _leads_up(self, folder: os.DirEntry[str]) -> bool:
        """Following a link to a folder above the root would take in all of the root's neighbours."""
        return folder.is_symlink() and Path(self.url).resolve().is_relative_to(os.path.realpath(folder.path))

    def _read(self, name: str, take: Callable[[BinaryIO, int], bytes]) -> bytes | None:
        path = self.path(self._checked(name))
        try:
            status = os.stat(path)
            if stat.S_ISDIR(status.st_mode):
                return None
            if not stat.S_ISREG(status.st_mode):
                raise StorageError(f"cannot read {path}: it is a pipe or a device, not a file")
            with open(path, "rb") as file:
                return take(file, status.st_size)
        except _MISSING:
            if os.path.islink(path):
                raise StorageError(f"cannot read {path}: it is a link to a file that is not there") from None
            return None
        except OSError as error:
            raise self._failure("read", name, error) from None

    def _failure(self, action: str, name: str, error: OSError) -> StorageError:
        causes: dict[int | None, str] = {
            errno.ENOSPC: "the disk is full",
            errno.EDQUOT: "the disk quota is used up",
            errno.ENOTDIR: "a file stands where a folder should be",
            errno.EEXIST: "a file stands where a folder should be",
        }
        cause = causes.get(error.errno) or (error.strerror or str(error)).lower()
        return StorageError(f"cannot {action} {self.path(name)}: {cause}")


def _entry(name: str, status: os.stat_result) -> Entry:
    if not stat.S_ISREG(status.st_mode):
        return Entry(name, 0, UNREADABLE)
    return Entry(name, status.st_size, f"{status.st_mtime_ns:x}-{status.st_size:x}")
