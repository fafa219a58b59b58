"""The files of a store that discovery has seen, by folder."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from meshlod.errors import StorageError
from meshlod.sources.formats.names import sibling, spellings
from meshlod.storage import Entry, Store

_WORTH_A_LISTING = 8


class Listing:
    def __init__(self, store: Store, entries: Iterable[Entry] = ()) -> None:
        """`entries` must hold all the files of each folder that it has any of."""
        self.store = store
        self.folders: dict[str, dict[str, Entry]] = {}
        for entry in entries:
            self.folders.setdefault(entry.name.rpartition("/")[0], {})[entry.name] = entry
        self.used: set[str] = set()
        """The files that belong to some source without being its main file."""

    def beside(self, main: str, name: str) -> Entry | None:
        """A file named relative to the folder of `main`, stored plain or compressed."""
        path = sibling(main, name)
        known = self.folders.get(path.rpartition("/")[0])
        find = self.store.stat if known is None else known.get
        return next(filter(None, map(find, spellings(path))), None)

    def all_beside(self, main: str, names: Sequence[str]) -> list[Entry]:
        """Those of these files that exist. A folder that may hold many is listed, to save requests."""
        folders = Counter(sibling(main, name).rpartition("/")[0] for name in names)
        for folder, count in folders.items():
            if count >= _WORTH_A_LISTING and folder not in self.folders:
                with suppress(StorageError):  # A web server, for one, cannot list.
                    self.folders[folder] = {e.name: e for e in self.store.entries(folder, recursive=False)}
        return list(dict.fromkeys(filter(None, (self.beside(main, name) for name in names))))
