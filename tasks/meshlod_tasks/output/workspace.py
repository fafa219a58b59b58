"""A run's scratch folder in the destination, where encoded segments wait in packs for their shard."""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from meshlod.errors import StorageError
from meshlod.storage import Store, open_store
from meshlod_tasks.output.claim import Claim, is_held

OWNER = "owner"
"""The name of the claim within a scratch folder."""


@dataclass(frozen=True, slots=True)
class Workspace:
    """Travels with each task, so that the tasks of a run that has lost its claim stop."""

    url: str
    folder: str
    token: str

    @property
    def store(self) -> Store:
        return open_store(self.url)

    def check(self) -> None:
        if not is_held(self.store, f"{self.folder}/{OWNER}", self.token):
            raise StorageError(
                f"another run has taken over {self.url}, or a worker does not see the same folder there"
            )

    def new_pack(self) -> str:
        return f"{self.folder}/{uuid.uuid4().hex}.pack"


@contextlib.contextmanager
def open_workspace(
    store: Store, folder: str, note: Callable[[str], None]
) -> Iterator[tuple[Workspace, Claim]]:
    """Claim a scratch folder, and empty it before and after use. Raises ConfigError if it is in use."""
    owner = f"{folder}/{OWNER}"
    claim = Claim(store, owner)
    workspace = Workspace(store.url, folder, claim.token)

    def clear() -> None:
        store.delete([entry.name for entry in store.entries(folder) if entry.name.endswith(".pack")])

    def leave() -> None:
        claim.stop_renewing()
        workspace.check()
        store.delete([entry.name for entry in store.entries(folder) if entry.name != owner])
        store.delete([owner])

    claim.take(note)
    try:
        clear()
        yield workspace, claim
    except BaseException as error:
        # A failing bucket would only delay the message. The next run clears up.
        if store.folder or not isinstance(error, StorageError):
            with contextlib.suppress(StorageError):
                leave()
        claim.stop_renewing()
        raise
    leave()
