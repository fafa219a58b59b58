"""Single-resolution meshes: a manifest `<id>:0` that lists fragments, or fragments `<id>:0:*` without one."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.fetch import for_each, head, required_bytes, stored_bytes
from meshlod.sources.formats import HEAD_BYTES
from meshlod.sources.listing import Listing, sibling
from meshlod.sources.model import Discovery, Source
from meshlod.sources.names import joint_stamp
from meshlod.sources.precomputed import fragment
from meshlod.sources.text import decode_text, quoted, readable_head, unpack
from meshlod.storage import Entry, open_store
from meshlod.storage.store import stays_inside

_NAME = re.compile(r"(?P<segment>(.*/)?[0-9]{1,20}):0((\.gz)?|(?P<box>:[^/]*))")
# A fragment may be named like a manifest and even begin with a brace, but its count has a zero high byte.
_MANIFEST = re.compile(rb"(?![\s\S]{3}\x00)\s*\{")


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
    loose: dict[str, list[Entry]] = {}
    names = {entry.name for entry, _ in matches}
    for entry, match in matches:
        if entry.name in listing.used:
            continue
        if match["segment"] in sources:
            found.skipped.append((listing.store.path(entry.name), "not listed in its segment's manifest"))
        elif entry.name.endswith(".gz") and entry.name[:-3] in names:
            found.skipped.append((listing.store.path(entry.name), "a gzipped copy of a fragment"))
        else:
            loose.setdefault(match["segment"], []).append(entry)
    listing.used |= names
    return [*sources.values(), *(_source(listing, group[0], group[1:]) for group in loose.values())]


def read_stored(source: Source) -> Mesh:
    store = open_store(source.root)
    main = required_bytes(store, source.name)
    if not main:
        raise InputError("the file is empty")
    if _is_manifest(main):
        names = [sibling(source.name, name) for name in _parse_manifest(main)]
    else:
        names = [source.name, *source.companions]
    companions = set(source.companions)

    def load(name: str) -> Mesh:
        try:
            stored = f"{name}.gz" if name not in companions and f"{name}.gz" in companions else name
            data = main if name == source.name else stored_bytes(store, stored)
            if data is None:
                raise InputError("there is no such file")
            mesh = _decode(data)
            if len(mesh.faces):  # Checked now: in the joined mesh, a wild index could land in a neighbour.
                mesh.check()
            return mesh
        except InputError as error:
            raise InputError(f"fragment {name.rpartition('/')[2]!r}: {error}") from None

    return Mesh.concatenate(for_each(store, load, list(dict.fromkeys(names))))


def _decode(data: bytes) -> Mesh:
    try:
        return fragment.decode(unpack(data))
    except InputError:
        # The count 559,903 is spelled like the magic number of gzip.
        with suppress(InputError):
            return fragment.decode(data)
        raise


def _is_manifest(data: bytes) -> bool:
    return _MANIFEST.match(readable_head(data[:HEAD_BYTES], HEAD_BYTES)) is not None


def _parse_manifest(data: bytes) -> list[str]:
    text = decode_text(unpack(data))
    try:
        names = json.loads(text).get("fragments")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the manifest is not valid JSON: {error}") from None
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError('expected a manifest of the form {"fragments": ["name", ...]}')
    if not names:
        raise InputError("the manifest lists no fragments")
    for name in names:
        if not stays_inside(name) or not name.isprintable() or not name.strip("./") or "\\" in name:
            raise InputError(
                f"the fragment name {quoted(name)} is not that of a file in the manifest's folder"
            )
    return names


def _listed_fragments(listing: Listing, entry: Entry) -> list[Entry] | None:
    """Those that exist; None if this is no manifest. A bad manifest lists none, and fails when it is read."""
    store = listing.store
    try:
        if entry.size > HEAD_BYTES and not _is_manifest(head(store, entry.name, entry.size)):
            return None
        data = required_bytes(store, entry.name)
        if not _is_manifest(data):
            return None
        return [found for name in _parse_manifest(data) if (found := listing.beside(entry.name, name))]
    except InputError:
        return []


def _source(listing: Listing, main: Entry, others: list[Entry]) -> Source:
    files = [main, *others]
    listing.used.update(file.name for file in files)
    size, stamp = sum(file.size for file in files), joint_stamp(*(file.stamp for file in files))
    return Source(listing.store.url, main.name, "legacy", size, stamp, tuple(file.name for file in others))
