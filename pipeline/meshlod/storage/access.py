"""Keep who may read a bucket's files, where each object has its own access control list (ACL).

An upload makes a fresh object with the bucket's default list, so rewriting a public file would hide it.
"""

import enum
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from meshlod.errors import StorageError
from meshlod.storage import notices
from meshlod.storage.remote import ATTEMPTS, RemoteStore
from meshlod.storage.store import Access, Denied, Unavailable

Result = TypeVar("Result")

MODEL_SECONDS = 2
"""For how long the list of `info` is reused for the files that are added beside it."""


class Lists(enum.Enum):
    UNKNOWN = enum.auto()
    UNUSED = enum.auto()
    """The bucket's policy alone decides."""
    READABLE = enum.auto()
    UNREADABLE = enum.auto()
    """We may not read them, and can only try whether a file is public."""


class AccessKeeper(ABC):
    public: Access
    """The grant that lets anyone read."""

    def __init__(self, store: RemoteStore) -> None:
        self._store = store
        self._lists = Lists.UNKNOWN
        self._model: tuple[float, Access | None] | None = None

    @abstractmethod
    def _bucket_has_lists(self) -> bool: ...

    @abstractmethod
    def _read(self, name: str) -> Access | None:
        """None if there is no such file. It may find that lists are unused, and record that."""

    @abstractmethod
    def _write(self, name: str, access: Access) -> None: ...

    @abstractmethod
    def _shares(self, access: Access) -> bool:
        """Whether it grants anything beyond what owners have."""

    @abstractmethod
    def _anyone_finds(self, name: str) -> bool:
        """Ask for a file without credentials."""

    def upload(self, name: str, put: Callable[[Access | None], Result]) -> Result:
        """Call `put` with the access of the file that it replaces, or else with that of the top `info`."""
        access = self._wanted(name)
        if name == "info":
            self._model = None
        if self._lists is Lists.UNREADABLE:
            result = put(None)
            if access and result:
                self._make_public(name, fresh=True)
            return result
        try:
            return put(access)
        except StorageError as error:
            if access is None or isinstance(error, Unavailable):
                raise
        if result := put(None):
            self._note_failure()
        return result

    def shared(self, name: str) -> Access | None:
        """A file's access, if it is more than its owners'."""
        access = self._of(name)
        if self._lists is Lists.UNREADABLE:
            return self.public if self._is_public(name) else None
        return access if access and self._shares(access) else None

    def grant(self, name: str, access: Access) -> None:
        present = self._of(name)
        if self._lists is Lists.UNREADABLE and self.public <= access:
            self._make_public(name)
        elif present is not None and not access <= present:
            self._try_to_write(name, present | access)

    def _wanted(self, name: str) -> Access | None:
        if (access := self._of(name)) is not None:
            return access
        # What lies in a hidden folder is ours alone: no reader asks for it.
        if self._lists is Lists.UNUSED or (name.startswith(".") and "/" in name):
            return None
        if name == "info" and self._lists is Lists.UNREADABLE:
            if (access := self.shared(name)) is None and self._store.stat(name):
                notices.note(
                    f"The access lists in {self._store.server} cannot be read. If files there were "
                    "shared one by one, and not by the bucket's policy, share those that were replaced again."
                )
            return access
        if name == "info":
            return None
        model = self._model
        if model is None or time.monotonic() > model[0]:
            access = self.shared("info")
            model = self._model = (time.monotonic() + MODEL_SECONDS, access)
        return model[1]

    def _of(self, name: str) -> Access | None:
        """Servers differ most in these requests, so one that keeps failing must not end a run."""
        attempt = partial(self._store.attempt, attempts=ATTEMPTS)
        if self._lists is Lists.UNKNOWN:
            try:
                used = attempt("read", "", self._bucket_has_lists)
            except StorageError:
                used = True  # Many servers and credentials cannot tell.
            self._lists = Lists.READABLE if used else Lists.UNUSED
        if self._lists is not Lists.READABLE:
            return None
        try:
            return attempt("write", name, lambda: self._read(name))
        except StorageError as error:
            if isinstance(error, Denied) or name == "info":
                self._lists = Lists.UNREADABLE
            return None

    def _is_public(self, name: str) -> bool:
        try:
            return self._store.attempt("read", name, lambda: self._anyone_finds(name))
        except Unavailable:
            raise
        except StorageError:
            return False

    def _make_public(self, name: str, fresh: bool = False) -> None:
        """For where lists cannot be read."""
        if not self._is_public(name):
            self._try_to_write(name, self.public)
        elif fresh:
            self._lists = Lists.UNUSED  # An upload is public by itself, so the bucket sees to that.

    def _try_to_write(self, name: str, access: Access) -> None:
        try:
            self._store.attempt("share", name, lambda: self._write(name, access))
        except Unavailable:
            raise
        except StorageError:
            self._note_failure()

    def _note_failure(self) -> None:
        notices.note(
            f"Could not keep the access of the files written to {self._store.url}: the bucket refused their "
            "access lists, so readers may be locked out. Share those files again."
        )
