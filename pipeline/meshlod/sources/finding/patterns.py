"""Shell patterns, alike on disk and in buckets: `*`, `?`, `[a-z]`, and `**` for any depth."""

import fnmatch
import re

from meshlod.sources.finding.listing import Listing
from meshlod.storage import Entry, open_store

_WILDCARD = re.compile(r"[*?]|\[[^/]+\]")


def is_pattern(address: str) -> bool:
    return _split(address) is not None


def expand(address: str) -> tuple[Listing, list[Entry], list[str]]:
    """The listing that was searched, the files that match, and the addresses of the folders that match."""
    base, parts = _split(address) or (address, ["*"])
    store = open_store(base)
    folders = []

    def enter(folder: str) -> bool:
        states = _states(parts, folder)
        if len(parts) in states and parts[-1] != "**":
            folders.append(store.path(folder))
            return False
        return bool(states)

    listing = Listing(store, store.entries(enter=enter))
    files = [entry for entries in listing.folders.values() for entry in entries.values()]
    return (
        listing,
        sorted(entry for entry in files if len(parts) in _states(parts, entry.name)),
        sorted(folders),
    )


def _split(address: str) -> tuple[str, list[str]] | None:
    """The folder before the first wildcard, and the rest. Hosts and bucket names take no wildcards."""
    fixed = re.match(r"\w+://(https?://[^/]*/)?[^/]*", address)
    wildcard = _WILDCARD.search(address, fixed.end() if fixed else 0)
    if not wildcard:
        return None
    cut = address.rindex("/", 0, wildcard.start())
    return address[:cut] or "/", address[cut + 1 :].split("/")


def _states(parts: list[str], path: str) -> set[int]:
    """How many parts of the pattern this path can have used up. Wildcards skip hidden names."""

    def onward(states: set[int]) -> set[int]:
        return states | {at + 1 for at in states if parts[at : at + 1] == ["**"]}

    states = onward({0})
    for name in path.split("/"):
        states = onward(
            {
                at if parts[at] == "**" else at + 1
                for at in states
                if at < len(parts)
                and (parts[at].startswith(".") or not name.startswith("."))
                and (name == parts[at] or fnmatch.fnmatchcase(name, parts[at]))
            }
        )
    return states
