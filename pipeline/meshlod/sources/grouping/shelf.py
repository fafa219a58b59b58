"""The tables that one build leaves for the next, each named after what it was made from."""

import hashlib
import json
import re
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from meshlod.sources.grouping.pairs import StoredPairs
from meshlod.storage import Store

SEAMS = "seams"
"""The folder of what each block knows of its connected parts."""

_VERSION = 1
_OURS = re.compile(r"[a-z]+-[0-9a-f]{24}\.(?:pairs|json)|seams/[0-9a-f]{24}\.seam")
_MOST_BYTES_HELD = 1 << 15
_MOST_BYTES_CHECKED = 1 << 22


class Shelved(NamedTuple):
    pairs: StoredPairs
    notes: tuple[str, ...] = ()
    """What was decided while making it."""


def fingerprint(*facts: object) -> str:
    return hashlib.sha256(repr((_VERSION, facts)).encode(errors="replace")).hexdigest()[:24]


def save_json(store: Store, name: str, members: dict[str, Any]) -> None:
    data = json.dumps({"version": _VERSION, "crc": _checksum(members), **members}).encode()
    if store.read(name) != data:
        store.write(name, data)


def load_json(store: Store, name: str) -> dict[str, Any] | None:
    """None if it is missing, damaged, or of another version."""
    try:
        members = json.loads(store.glance(name) or b"")
        version, crc = members.pop("version"), members.pop("crc")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return members if (version, crc) == (_VERSION, _checksum(members)) else None


def described(pairs: StoredPairs) -> list[Any]:
    """The arguments of `StoredPairs` but the folder, since a dataset may be moved."""
    return [pairs.name, pairs.rows, pairs.digest, pairs.index_crc]


class TableShelf:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._used: set[str] = set()

    def table(self, kind: str, origin: object | None, make: Callable[[str], Shelved]) -> Shelved:
        """What `make` writes under the name that it is given, unless that is there from the same `origin`.

        Without an origin it is always made.
        """
        stem = f"{kind}-{fingerprint(origin)}"
        shelved = None if origin is None else self.find(kind, origin)
        pairs, notes = shelved or make(f"{stem}.pairs")
        entry = self.store.stat(pairs.name)
        facts = {"pairs": described(pairs), "stamp": entry and entry.stamp, "notes": list(notes)}
        save_json(self.store, f"{stem}.json", facts)
        self.keep([pairs.name, f"{stem}.json"])
        held = self.store.read(pairs.name) if pairs.size <= _MOST_BYTES_HELD else None
        return Shelved(replace(pairs, held=held, disposable=True), notes)

    def keep(self, names: Iterable[str]) -> None:
        self._used.update(names)

    def remove_unused(self) -> None:
        names = (entry.name for entry in self.store.entries())
        if unused := [name for name in names if _OURS.fullmatch(name) and name not in self._used]:
            self.store.delete(unused)

    def find(self, kind: str, origin: object) -> Shelved | None:
        if not (facts := load_json(self.store, f"{kind}-{fingerprint(origin)}.json")):
            return None
        pairs = StoredPairs(self.store.url, *facts["pairs"])
        if not (entry := self.store.stat(pairs.name)) or entry.size != pairs.size:
            return None
        trusted = entry.size > _MOST_BYTES_CHECKED and entry.stamp == facts["stamp"]
        return Shelved(pairs, tuple(facts["notes"])) if trusted or pairs.is_sound() else None


def _checksum(members: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(members).encode())
