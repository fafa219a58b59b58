"""A run's claim to be the only one that writes to a place.

The claim is a file that is created conditionally and renewed every few seconds, because buckets have no
locks and a lock on a network disk may not reach other machines. A claim that is not renewed has been left
by a killed run, and the next run takes it over.
"""

import contextlib
import hashlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import Entry, Store

RENEWAL_SECONDS = 4.0
LEASE_SECONDS = 30.0
"""A claim that has gone this long without renewal is free."""

_held_here: set[str] = set()


class Claim:
    def __init__(self, store: Store, name: str) -> None:
        self.token = uuid.uuid4().hex
        self._store, self._name = store, name
        self._holder = {"version": 1, "token": self.token, **_this_process()}
        self._entry: Entry | None = None
        self._renewed = 0.0
        self._renewals = 0
        self._renewing = threading.Lock()
        self._ended = threading.Event()

    def take(self, note: Callable[[str], None]) -> None:
        """Take the claim, and keep renewing it. Raises ConfigError if a live run holds it."""
        _held_here.add(self.token)
        for _ in range(3):
            if (found := self._store.stat(self._name)) is None:
                self._entry = self._store.create(self._name, self._content())
            elif _is_abandoned(self._store, found, note):
                self._entry = self._store.replace(self._name, self._content(), found)
            else:
                break
            if self._entry:
                self._renewed = time.monotonic()
                threading.Thread(target=self._keep_renewing, daemon=True).start()
                return
        _held_here.discard(self.token)
        raise busy(self._store)

    def renew(self, unless_within: float = RENEWAL_SECONDS / 2) -> None:
        """Show that this run is alive, unless another run has taken the claim over."""
        with self._renewing:
            if self._ended.is_set() or time.monotonic() - self._renewed < unless_within:
                return
            entry = self._store.stat(self._name)
            if entry and is_held(self._store, self._name, self.token):
                self._store.replace(self._name, self._content(), entry)
            self._renewed = time.monotonic()

    def stop_renewing(self) -> None:
        self._ended.set()
        _held_here.discard(self.token)
        # A renewal under way is let finish, unless the store hangs.
        if self._renewing.acquire(timeout=RENEWAL_SECONDS):
            self._renewing.release()

    def _keep_renewing(self) -> None:
        while not self._ended.wait(max(self._renewed + RENEWAL_SECONDS - time.monotonic(), 0.5)):
            with contextlib.suppress(StorageError):  # The run's own work reports a store that is down.
                self.renew()

    def _content(self) -> bytes:
        self._renewals += 1
        return json.dumps({**self._holder, "renewals": self._renewals}).encode()


def is_held(store: Store, name: str, token: str) -> bool:
    return token.encode() in (store.read(name) or b"")


def busy(store: Store) -> ConfigError:
    return ConfigError(f"another meshlod run is writing to {store.url}; wait for it to end")


@contextlib.contextmanager
def exclusive(store: Store) -> Iterator[None]:
    """Lock a local folder against other runs on this machine, and remove it again if it stays empty."""
    if store.folder is None or os.name != "posix":
        yield
        return
    import fcntl

    created = [folder for folder in (store.folder, *store.folder.parents) if not os.path.lexists(folder)]
    try:
        store.folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(store.folder, os.O_RDONLY)
    except OSError as error:
        raise ConfigError(f"cannot use {store.url} as the output folder: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise busy(store) from None
    except OSError:
        pass  # This file system has no locks, so the claim alone decides.
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in created:
                folder.rmdir()
        os.close(descriptor)


def _is_abandoned(store: Store, claim: Entry, note: Callable[[str], None]) -> bool:
    """Where the holder's process cannot tell, watch the claim until it is renewed or its lease runs out."""
    content = store.read(claim.name)
    try:
        holder = json.loads(content or b"")
        alive = _is_alive(holder)
    except (ValueError, LookupError, TypeError):
        return True  # Gone by now, or the bare token of a release that expects to be taken over.
    if alive is not None:
        return not alive
    if (remaining := LEASE_SECONDS - max(store.age(claim.name) or 0, 0)) > 0:
        note(f"Another run has claimed {store.url}. Waiting up to {remaining:.0f} s to see if it is alive.")
    deadline = time.monotonic() + remaining
    while time.monotonic() < deadline:
        time.sleep(RENEWAL_SECONDS / 8)
        if (now := store.read(claim.name)) != content:
            return now is None
    return True


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """Whether the claim's holder still runs. None if its process cannot tell, as on another machine."""
    import psutil

    if holder["machine"] != _this_process()["machine"]:
        return None
    if holder["process"] == os.getpid():
        return holder["token"] in _held_here
    try:
        status = psutil.Process(holder["process"]).status()
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None
    # A suspended run renews nothing, but would carry on writing when resumed.
    return {psutil.STATUS_ZOMBIE: False, psutil.STATUS_STOPPED: True}.get(status)


def _this_process() -> dict[str, Any]:
    """The machine is given as a hash, since the claim may be public. Each container counts as a machine."""
    facts = [socket.gethostname(), str(os.getuid()) if os.name == "posix" else ""]
    with contextlib.suppress(OSError):
        facts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return {"machine": hashlib.sha256(repr(facts).encode()).hexdigest()[:16], "process": os.getpid()}
