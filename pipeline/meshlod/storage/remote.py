"""What stores across a network share: retries, and errors that tell the cause but no secret."""

import random
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from meshlod.errors import MeshlodError, StorageError
from meshlod.storage.packing import decode_content
from meshlod.storage.store import NoRanges, Store

Result = TypeVar("Result")

ATTEMPTS = 7
PROBE_ATTEMPTS = 3
FIRST_WAIT_SECONDS = 0.25
CONNECT_SECONDS = 4
READ_SECONDS = 60


class Trouble(Exception):
    """A failed request, in our words: a server's own text may repeat the credentials that it was sent."""

    def __init__(self, cause: str, passing: bool = False) -> None:
        super().__init__(cause)
        self.passing = passing

    @staticmethod
    def of_status(status: int) -> "Trouble":
        if status in (401, 403):
            return Trouble(f"access is denied (HTTP {status})")
        return Trouble(f"the server answered HTTP {status}", passing=status in (408, 429) or status >= 500)

    @staticmethod
    def of_connection(error: Exception) -> "Trouble":
        kind = type(error).__name__
        if "SSL" in kind:
            return Trouble("the secure connection failed: check the server's certificate", passing=True)
        if "Timeout" in kind:
            return Trouble("the server did not answer in time", passing=True)
        return Trouble(f"the connection failed ({kind}): check the address and the network", passing=True)


class Download(NamedTuple):
    data: bytes
    encoding: str | None = None
    """The Content-Encoding, which has not been undone."""


class RemoteStore(Store):
    folder = None

    @abstractmethod
    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        """One attempt at a file or at a range of it, which may come back short."""

    @abstractmethod
    def _diagnose(self, error: Exception) -> Trouble | None:
        """None for an error that is no fault of the storage."""

    def read(self, name: str) -> bytes | None:
        found = self._attempt("read", self._checked(name), lambda: self._get(name, None))
        if found is None or not found.encoding:
            return found and found.data
        try:
            return decode_content(found.data, found.encoding)
        except ValueError as error:
            raise StorageError(f"cannot read {self.path(name)}: {error}") from None

    def read_range(self, name: str, start: int, end: int) -> bytes:
        if not 0 <= start < end:
            return self._exactly(b"", name, start, end)
        found = self._attempt("read", self._checked(name), lambda: self._get(name, (start, end)))
        if found and found.encoding:
            raise NoRanges(
                f"{self.path(name)} is served with Content-Encoding {found.encoding!r}, "
                "so it cannot be read by range: store it uncompressed"
            )
        return self._exactly(found and found.data, name, start, end)

    def _attempt(self, action: str, name: str, request: Callable[[], Result], attempts: int = 0) -> Result:
        """Repeat a request, with growing waits, while it fails in a way that may pass."""
        attempt = 0
        while True:
            attempt += 1
            try:
                return request()
            except MeshlodError:
                raise
            except Exception as error:
                trouble = error if isinstance(error, Trouble) else self._diagnose(error)
                if trouble is None:
                    raise
            if not trouble.passing or attempt >= (attempts or ATTEMPTS):
                tried = f" (tried {attempt} times)" if attempt > 1 else ""
                raise StorageError(f"cannot {action} {self.path(name)}: {trouble}{tried}")
            time.sleep(FIRST_WAIT_SECONDS * 2 ** (attempt - 1) * random.uniform(0.5, 1))
