"""Group the manifests and fragments of single-resolution meshes into one source for each segment."""

import re
from collections.abc import Container, Sequence
from functools import partial

from meshlod.errors import InputError
from meshlod.parsing.fetch import HEAD_BYTES, for_each, head, required_bytes
from meshlod.parsing.text import unpack
from meshlod.sources.finding.listing import Listing
from meshlod.sources.formats.names import joint_stamp, spellings, without_compression
from meshlod.sources.formats.precomputed.legacy import is_manifest, parse_manifest
from meshlod.sources.model import Discovery, Source
from meshlod.storage import Entry

_NAME = re.compile(r"(?P<segment>(.*/)?[0-9]{1,20}):0((\.gz|\.br|\.zstd)?|(?P<box>:[^/]*))")
_BARE_NAME = re.compile(r"(?P<segment>(.*/)?[0-9]{1,20})(\.gz|\.br|\.zstd)?")
_LONGEST_BARE_MANIFEST = 1 << 16


def find_segments(listing: Listing, entries: Sequence[Entry], found: Discovery) -> list[Source]:
    """The segments among these files, all of whose manifests and fragments are marked as used."""
    matches = [
        (entry, match) for entry in entries if ":" in entry.name and (match := _NAME.fullmatch(entry.name))
    ]
    candidates = [(entry, match["segment"]) for entry, match in matches if not match["box"]]
    contents = for_each(
        listing.store, partial(_listed_fragments, listing), [entry for entry, _ in candidates]
    )
    sources = {}
    for (entry, segment), fragments in zip(candidates, contents, strict=True):
        if fragments is not None and segment not in sources:
            sources[segment] = _source(listing, entry, fragments)
    sources |= _bare_manifests(listing, entries, sources.keys())
    loose: dict[str, list[Entry]] = {}
    names = {entry.name for entry, _ in matches}
    for entry, match in matches:
        if entry.name in listing.used:
            continue
        if match["segment"] in sources:
            found.skipped.append((listing.store.path(entry.name), "not listed in its segment's manifest"))
        elif any(form in names for form in _earlier_spellings(entry.name)):
            found.skipped.append((listing.store.path(entry.name), "a compressed copy of a fragment"))
        else:
            loose.setdefault(match["segment"], []).append(entry)
    listing.used |= names
    return [*sources.values(), *(_source(listing, group[0], group[1:]) for group in loose.values())]


def _bare_manifests(listing: Listing, entries: Sequence[Entry], known: Container[str]) -> dict[str, Source]:
    """Those that are named `7` and not `7:0`. Such a name may also be a mesh's, so the content decides."""
    matches = [
        (entry, match["segment"])
        for entry in entries
        if entry.size <= _LONGEST_BARE_MANIFEST
        and entry.name not in listing.used
        and (match := _BARE_NAME.fullmatch(entry.name))
        and match["segment"] not in known
    ]
    contents = for_each(listing.store, partial(_listed_fragments, listing), [entry for entry, _ in matches])
    sources: dict[str, Source] = {}
    for (entry, segment), fragments in zip(matches, contents, strict=True):
        if fragments and segment not in sources:
            sources[segment] = _source(listing, entry, fragments)
    return sources


def _earlier_spellings(name: str) -> list[str]:
    """The names of the same file that are preferred to this one."""
    forms = spellings(without_compression(name))
    return forms[: forms.index(name)] if name in forms else []


def _listed_fragments(listing: Listing, entry: Entry) -> list[Entry] | None:
    """Those that exist; None if this is no manifest. A bad manifest lists none, and fails when it is read."""
    store = listing.store
    try:
        if entry.size > HEAD_BYTES and not is_manifest(head(store, entry.name, entry.size)):
            return None
        data = required_bytes(store, entry.name)
        data = unpack(data, entry.name) if entry.name.endswith(".br") else data
        if not is_manifest(data):
            return None
        return [found for name in parse_manifest(data) if (found := listing.beside(entry.name, name))]
    except InputError:
        return []


def _source(listing: Listing, main: Entry, others: list[Entry]) -> Source:
    files = [main, *others]
    listing.used.update(file.name for file in files)
    size, stamp = sum(file.size for file in files), joint_stamp(*(file.stamp for file in files))
    return Source(listing.store.url, main.name, "legacy", size, stamp, tuple(file.name for file in others))
