"""What a folder, a bucket and a web address have in common."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from meshlod.errors import StorageError

Access = frozenset[tuple[str, str]]
"""Who may do what with one object of a bucket: pairs of grantee and permission, in the service's words."""

UNREADABLE = "unreadable"
"""The stamp of a broken link, a pipe or a device, and of a folder (named with a final `/`) that is closed."""

_TEMPORARY = re.compile(r"(^|/)\.meshlod-[0-9a-f]{16}\.tmp$")


def temporary_name() -> str:
    return f".meshlod-{os.urandom(8).hex()}.tmp"


def is_temporary(name: str) -> bool:
    """Whether this is a write in progress, or what a killed run left of one."""
    return _TEMPORARY.search(name) is not None


def stays_inside(name: str) -> bool:
    """Whether a name, joined to a folder, is a file below that folder."""
    return "\0" not in name and not {"", ".."} & set(name.split("/"))


class NoRanges(StorageError):
    """The file is there, but can only be read whole."""


class Denied(StorageError):
    """The server refused. One that does not let us list its files also says this of a missing file."""


class Unavailable(StorageError):
    """The server stayed busy or out of reach for as long as we tried."""


class Entry(NamedTuple):
    name: str
    """Relative to the store, with `/` between folders, exactly as stored (a `.gz` suffix included)."""
    size: int
    stamp: str
    """Differs whenever the content does: the modification time on disk, the ETag in a bucket."""


class Store(ABC):
    """Files below one root. Every failure is a StorageError that names the file and holds no secret."""

    url: str
    """The root, fit to print and to give to `open_store` in another process."""
    folder: Path | None
    """The root on this machine's disk, if that is where it is."""

    @abstractmethod
    def entries(
        self, prefix: str = "", recursive: bool = True, enter: Callable[[str], bool] | None = None
    ) -> Iterator[Entry]:
        """The files in the subfolder `prefix`, in no set order; none if it does not exist.

        `enter` is asked about each deeper folder, by name, and can keep it out.
        """

    def folders(self, prefix: str = "") -> Iterator[str]:
        """The bare names of the folders directly within `prefix`, in no set order."""
        raise StorageError(f"cannot list the folders of {self.path(prefix)}")

    @abstractmethod
    def stat(self, name: str) -> Entry | None:
        """None if there is no such file."""

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The whole file; None if there is no such file."""

    @abstractmethod
    def read_range(self, name: str, start: int, end: int) -> bytes:
        """Exactly the bytes `[start, end)`; a missing or shorter file is an error."""

    @abstractmethod
    def write(self, name: str, chunks: bytes | Iterable[bytes]) -> Entry:
        """Replace a file atomically, in bounded memory, with the headers that its name calls for.

        It keeps its access. In a bucket, a file that is added is shared as the store's `info` is.
        """

    @abstractmethod
    def create(self, name: str, data: bytes) -> Entry | None:
        """Write a small file only if there is none; None if there is.

        Of simultaneous callers with different `data` one wins, unless a bucket's server ignores conditions.
        """

    @abstractmethod
    def replace(self, name: str, data: bytes, expected: Entry) -> Entry | None:
        """As `create`, but only if the file is still the `expected` one; None if it has changed or gone."""

    @abstractmethod
    def age(self, name: str) -> float | None:
        """Seconds since a file was written, by the store's own clock; None if there is no such file."""

    @abstractmethod
    def delete(self, names: Iterable[str]) -> None:
        """Remove those that exist."""

    @abstractmethod
    def probe(self, write: bool) -> None:
        """Fail within seconds, leaving nothing behind, if the store cannot be read (or written)."""

    def sweep(self, older_than_seconds: float = 0) -> None:  # noqa: B027
        """Remove what killed runs left of their writes. Younger ones may belong to a running job."""

    def access(self, name: str) -> Access | None:
        """With whom a bucket's object is shared by its own list; None if with nobody, and always on disk."""
        return None

    def grant(self, names: Iterable[str], access: Access | None) -> None:  # noqa: B027
        """Add what `access` gave, for a file of the same bucket, to these files. A refusal is only noted."""

    def can_list(self) -> bool:
        """False for a web server, and for a bucket that lets us read its files but not list them."""
        return True

    def glance(self, name: str) -> bytes | None:
        """As `read`, in a place that may not exist or be open to us, which also gives None."""
        try:
            return self.read(name)
        except Unavailable:
            raise
        except StorageError:
            return None

    def viewer_url(self) -> str | None:
        """The source to paste into Neuroglancer, `precomputed://` included; None for a folder on disk."""
        return None

    def usual_viewer_url(self) -> str | None:
        """As `viewer_url`, but sends no request. It serves to compare places, and may not load."""
        return self.viewer_url()

    def path(self, name: str) -> str:
        """A file's full address, for messages."""
        return f"{self.url.rstrip('/')}/{name}" if name else self.url

    def _checked(self, name: str) -> str:
        if not stays_inside(name):
            raise StorageError(f"{name!r} is not the name of a file inside {self.url}")
        return name

    def _exactly(self, data: bytes | None, name: str, start: int, end: int) -> bytes:
        if data is None:
            raise StorageError(f"{self.path(name)}: no such file")
        if len(data) != end - start:
            raise StorageError(f"{self.path(name)}: the file is too short to hold bytes {start:,} to {end:,}")
        return data
