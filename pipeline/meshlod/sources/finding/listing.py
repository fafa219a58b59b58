"""The files of a store that discovery has seen, by folder."""

from collections.abc import Iterable

from meshlod.sources.formats.names import sibling, spellings
from meshlod.storage import Entry, Store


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
        """A file named relative to the folder of `main`, stored plain or with `.gz`."""
        path = sibling(main, name)
        known = self.folders.get(path.rpartition("/")[0])
        find = self.store.stat if known is None else known.get
        return next(filter(None, map(find, spellings(path))), None)
