"""The files of a store that discovery has seen, by folder."""

import posixpath
from collections.abc import Iterable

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


def sibling(main: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(main), name))


def spellings(path: str) -> list[str]:
    """The names under which a file may be stored: gzipped, or with its extension in capitals."""
    front, last = posixpath.splitext(path)
    forms = dict.fromkeys((path, front + last.upper()))
    return [form + packed for form in forms for packed in ("", ".gz", ".GZ")]
