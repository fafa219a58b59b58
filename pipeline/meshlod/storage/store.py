"""What a folder, a bucket and a web address have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple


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
    def entries(self, prefix: str = "", recursive: bool = True) -> Iterator[Entry]:
        """The files in the subfolder `prefix`, in no set order; none if it does not exist."""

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
        """Replace a file atomically, in bounded memory, with the headers that its name calls for."""

    @abstractmethod
    def delete(self, names: Iterable[str]) -> None:
        """Remove those that exist."""

    @abstractmethod
    def probe(self, write: bool) -> None:
        """Fail within seconds, leaving nothing behind, if the store cannot be read (or written)."""
