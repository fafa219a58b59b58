"""The folders in which machine code is kept, as checksummed files named OWNER-SOURCES-VARIANT.KIND."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from meshlod.compiled.versions import PACKAGE

SPARE_VARIABLE = "MESHLOD_SPARE_CACHE"
"""Names a temporary folder through which one run's processes share code when no other can be written."""
AHEAD = "compiled-ahead"
"""A file that marks the install's folder as filled by `meshlod compile`."""

_INSTALLED = PACKAGE / "__pycache__"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PATIENCE_SECONDS = 180
"""A process that holds a lock for longer than any kernel takes has been suspended."""


class BeingCompiled(BaseException):
    """Another process is compiling the kernel. Not an Exception, so that no handler on the way takes it."""


class CodeShelf:
    def __init__(self, spare: str | None = None) -> None:
        self._spare = spare
        self.received: dict[str, bytes] = {}
        """Files that a cluster's client has sent."""
        self.used: dict[str, Path] = {}
        """The folder of each file that has been read or written."""
        self.patient = True
        """Whether to wait for a kernel that another process is compiling, or raise BeingCompiled."""
        self._locks_held = 0

    def read(self, name: str) -> bytes | None:
        """None if it is absent or damaged."""
        if name in self.received:
            return self.received[name]
        for folder in self._readable():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    self.used[name] = folder
                    return payload
        return None

    def write(self, name: str, payload: bytes) -> Path | None:
        """The folder that took it, if any did."""
        for folder in self.folders():
            partial = folder / f"{name}.{os.urandom(8).hex()}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(folder / name)
            except OSError:
                with suppress(OSError):
                    partial.unlink()
            else:
                self.used[name] = folder
                if folder == _INSTALLED:  # The other folders may also serve other installs of meshlod.
                    _remove_other_versions(name)
                return folder
        return None

    def folders(self) -> list[Path]:
        """Where to write, best first: a later one serves where an earlier one is read-only or full."""
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            lasting = [Path(chosen, "meshlod")]
        else:
            home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
            lasting = [_INSTALLED, Path(home, "meshlod")]
        return [*lasting, Path(self._spare)] if self._spare else lasting

    @contextmanager
    def turn_to_compile(self, name: str) -> Iterator[None]:
        """Keep other processes from compiling the same, where the file system has locks."""
        for folder in self.folders():
            path = folder / f"{name}.lock"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError:
                continue
            try:
                self._wait_for(descriptor)
                self._locks_held += 1
                try:
                    yield
                finally:
                    self._locks_held -= 1
                    with suppress(OSError):
                        path.unlink()
            finally:
                os.close(descriptor)
            return
        yield

    def _wait_for(self, descriptor: int) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with suppress(ImportError, OSError):
            import fcntl

            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # Within another kernel's compilation, giving up would waste what has been done of that.
                if not self.patient and not self._locks_held:
                    raise BeingCompiled
                time.sleep(0.02)

    def _readable(self) -> Iterator[Path]:
        folders = self.folders()
        yield from folders
        # A container's code still serves when a cluster sets NUMBA_CACHE_DIR for all its jobs.
        if _INSTALLED not in folders and os.path.exists(_INSTALLED / AHEAD):
            yield _INSTALLED


def _remove_other_versions(name: str) -> None:
    if name == AHEAD:
        return
    owner, sources, _ = name.rsplit("-", 2)
    with suppress(OSError):
        for path in _INSTALLED.glob(f"{owner}-*{Path(name).suffix}"):
            if sources not in path.name:
                path.unlink()


shelf = CodeShelf(os.environ.get(SPARE_VARIABLE))
"""The one that this process's kernels use."""
