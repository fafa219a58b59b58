"""What stores across a network share: retries, and errors that tell the cause but no secret."""

import random
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from meshlod.errors import MeshlodError, StorageError
from meshlod.storage import notices, options
from meshlod.storage.packing import decode_content
from meshlod.storage.store import Denied, Entry, NoRanges, Store, Unavailable, temporary_name
from meshlod.storage.trouble import Trouble

Result = TypeVar("Result")
Opener = Callable[[str], Store]
"""Gives the store at an address, which is the same one each time, with all that it has learnt."""

ATTEMPTS = 7
"""Tries of a request. A server that is busy, or has answered before, also gets all of `retry_seconds`."""
PROBE_ATTEMPTS = 3
FIRST_WAIT_SECONDS = 0.25
LONGEST_WAIT_SECONDS = 30
QUIET_SECONDS = 3
"""Trouble that passes within this time is not mentioned."""
CONNECT_SECONDS = 4
READ_SECONDS = 60
UPLOAD_SECONDS = 300
"""How long an upload may seem to stand still: on a slow line, the network's buffers take minutes to drain."""
SMALL_UPLOAD_BYTES = 16 << 10

_DESCRIPTIONS = ("info", "zarr.json", ".zarray", "attributes.json")
"""The files that describe a dataset or a volume, which a reader asks for first."""
_MOST_FOLDERS_UP = 3

_answered: set[str] = set()
"""The servers that have answered this process, whose addresses therefore are right."""


def timeouts(upload_bytes: int = 0) -> tuple[float, float]:
    """Seconds to connect, and to wait for an answer. urllib3 applies the first to sending as well."""
    return (
        (UPLOAD_SECONDS, UPLOAD_SECONDS)
        if upload_bytes > SMALL_UPLOAD_BYTES
        else (CONNECT_SECONDS, READ_SECONDS)
    )


class Download(NamedTuple):
    data: bytes
    encoding: str | None = None
    """The Content-Encoding, which has not been undone."""


class RemoteStore(Store):
    folder = None
    server: str
    """The address of the bucket or the host, without any folder."""

    _description: str | None = None
    """The describing file that was found here."""
    _denies_missing: bool | None = None

    def __init__(self, url: str, open_other: Opener) -> None:
        self.url, self._open_other = url, open_other

    @abstractmethod
    def _head(self, name: str) -> Entry | None:
        """One attempt at `stat`."""

    @abstractmethod
    def _get(self, name: str, span: tuple[int, int] | None) -> Download | None:
        """One attempt at a file or at a range of it, which may come back short."""

    @abstractmethod
    def _diagnose(self, error: Exception) -> Trouble | None:
        """None for an error that is no fault of the storage."""

    def stat(self, name: str) -> Entry | None:
        return self._look_up(name, lambda: self._head(name))

    def read(self, name: str) -> bytes | None:
        found = self._look_up(name, lambda: self._get(name, None))
        if found is None or not found.encoding:
            return found and found.data
        try:
            return decode_content(found.data, found.encoding)
        except ValueError as error:
            raise StorageError(f"cannot read {self.path(name)}: {error}") from None

    def read_range(self, name: str, start: int, end: int) -> bytes:
        if not 0 <= start < end:
            return self._exactly(b"", name, start, end)
        found = self._look_up(name, lambda: self._get(name, (start, end)))
        if found and found.encoding:
            raise NoRanges(
                f"{self.path(name)} is served with Content-Encoding {found.encoding!r}, "
                "so it cannot be read by range: store it uncompressed"
            )
        return self._exactly(found and found.data, name, start, end)

    def _look_up(self, name: str, request: Callable[[], Result | None]) -> Result | None:
        """A server that may not be listed answers 403 for a missing file, and the viewer takes it so.

        So do we, while the dataset's `info` can be read and a file that cannot exist is denied too.
        """
        try:
            found = self.attempt("read", self._checked(name), request)
        except Denied:
            if not (self._in_open_dataset(name) and self._hides_missing_files()):
                raise
            notices.note(
                f"{self.server} denies access to missing files, so any private file counted as missing."
            )
            return None
        if found and name.rpartition("/")[2] in _DESCRIPTIONS:
            self._description = name
        return found

    def _in_open_dataset(self, name: str) -> bool:
        """Asks anew each time, so that access which ends during a run is not taken for missing files."""
        stores: list[Any] = [self]
        while len(stores) <= _MOST_FOLDERS_UP and stores[-1].url != stores[-1].server:
            stores.append(self._open_other(stores[-1].url.rpartition("/")[0]))
        for store in stores:
            if store._description and store._is_open(store._description):
                return True
        if name.rpartition("/")[2] in _DESCRIPTIONS:
            return False
        # A worker may not have read it yet. And `name` may be the dataset's folder.
        below: Any = self._open_other(self.path(name.partition("/")[0])) if "?" not in name else self
        return any(store._find_description() for store in (*stores, below))

    def _find_description(self) -> bool:
        self._description = next(filter(self._is_open, _DESCRIPTIONS), None)
        return self._description is not None

    def _is_open(self, name: str) -> bool:
        try:
            return self.attempt("read", name, lambda: self._head(name)) is not None
        except Denied:
            return False

    def _hides_missing_files(self) -> bool:
        if self._denies_missing is None:
            try:
                self.attempt("read", "", lambda: self._head(temporary_name()))
                self._denies_missing = False
            except Denied:
                self._denies_missing = True
        return self._denies_missing

    def attempt(self, action: str, name: str, request: Callable[[], Result], attempts: int = 0) -> Result:
        """Repeat a request, with growing waits, while it fails in a way that may pass.

        With `attempts`, only a server that asks us to slow down gets more than so many.
        """
        attempt, first_failure = 0, None
        while True:
            attempt += 1
            try:
                result = request()
                _answered.add(self.server)
                return result
            except MeshlodError:
                raise
            except Exception as error:
                trouble = error if isinstance(error, Trouble) else self._diagnose(error)
                if trouble is None:
                    raise
            first_failure = first_failure or time.monotonic()
            waited, limit = time.monotonic() - first_failure, options.current().retry_seconds
            outage = trouble.busy or (trouble.unreachable and self.server in _answered)
            patient = trouble.throttled if attempts else outage
            if not trouble.passing or (
                attempt >= (attempts or ATTEMPTS) and not (patient and waited < limit)
            ):
                kind = Unavailable if trouble.passing else Denied if trouble.denied else StorageError
                tried = f" (tried {attempt} times in {waited:.0f} s)" if attempt > 1 else ""
                raise kind(f"cannot {action} {self.path(name)}: {trouble}{tried}")
            wait = min(FIRST_WAIT_SECONDS * 2 ** min(attempt - 1, 20), LONGEST_WAIT_SECONDS)
            wait = min(max(wait * random.uniform(0.5, 1), trouble.retry_after), max(0, limit - waited))
            if patient and waited + wait >= QUIET_SECONDS:
                notices.say(f"Waiting for {self.server}: {trouble}. Trying for up to {limit:g} s.")
            time.sleep(wait)
