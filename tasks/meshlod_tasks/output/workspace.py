"""A run's scratch folder in the destination, and its claim to be the only run there."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import Store, open_store
from meshlod_tasks.output.record.ledger import Row
from meshlod_tasks.output.record.stored import Stored


@dataclass(frozen=True, slots=True)
class Workspace:
    """Buckets have no locks, and a killed run could not release one. So the latest run takes over, and
    the tasks of any earlier one stop when they find another's token."""

    url: str
    folder: str
    token: str

    @property
    def store(self) -> Store:
        return open_store(self.url)

    def check(self) -> None:
        if self.store.read(f"{self.folder}/owner") != self.token.encode():
            raise StorageError(
                f"another run has taken over {self.url}, or a worker does not see the same folder there"
            )

    def new_pack(self) -> str:
        return f"{self.folder}/{uuid.uuid4().hex}.pack"


@contextlib.contextmanager
def open_workspace(store: Store, folder: str) -> Iterator[Workspace]:
    workspace, owner = Workspace(store.url, folder, uuid.uuid4().hex), f"{folder}/owner"

    def clear() -> None:
        store.delete([entry.name for entry in store.entries(folder) if entry.name != owner])

    def leave() -> None:
        workspace.check()
        clear()
        store.delete([owner])

    # Clearing comes first too: on a full disk, a killed run's packs may be what fills it.
    with contextlib.suppress(StorageError):
        if store.stat(owner):
            clear()
    store.write(owner, workspace.token.encode())
    try:
        yield workspace
    except BaseException:
        if store.folder:  # A failing bucket would only delay the message. The next run clears up.
            with contextlib.suppress(StorageError):
                leave()
        raise
    leave()


@contextlib.contextmanager
def exclusive(store: Store) -> Iterator[None]:
    """Refuse a second run on a local folder outright. The lock dies with its process, and leaves no file."""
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
        raise ConfigError(f"another meshlod run is writing to {store.url}; wait for it to end") from None
    except OSError:
        pass  # A network file system without locks: the workspace's token remains.
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in created:
                folder.rmdir()
        os.close(descriptor)


def write_pack(store: Store, name: str, segments: Iterable[tuple[Row, bytes, bytes]]) -> list[Stored]:
    """Stream the fragments of (row, fragments, manifest) into one file, followed by all the manifests."""
    rows: list[Row] = []

    def chunks() -> Iterator[bytes]:
        manifests = []
        for row, data, manifest in segments:
            rows.append(row)
            manifests.append(manifest)
            yield data
        yield b"".join(manifests)

    store.write(name, chunks())
    stored, data_start, manifest_start = [], 0, sum(row.data_size for row in rows)
    for row in rows:
        stored.append(Stored.at(row, name, data_start, manifest_start))
        data_start, manifest_start = data_start + row.data_size, manifest_start + row.manifest_size
    if not rows:
        store.delete([name])
    return stored
