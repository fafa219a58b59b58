"""Sort files into sources, side files and the rest. Only files of no known extension are looked into."""

from collections.abc import Sequence
from functools import partial

from meshlod.errors import InputError
from meshlod.parsing.fetch import for_each, head
from meshlod.sources.finding import legacy
from meshlod.sources.finding.listing import Listing
from meshlod.sources.formats.catalog import FORMATS, REFUSED_EXTENSIONS, SIDE_EXTENSIONS, Format
from meshlod.sources.formats.names import extension, joint_stamp, plain_name
from meshlod.sources.model import Discovery, Source
from meshlod.storage import Entry, Store
from meshlod.storage.store import UNREADABLE

_BY_EXTENSION = {ending: row for row in FORMATS.values() if row.magic is None for ending in row.extensions}
_BY_CONTENT = [row for row in FORMATS.values() if not row.extensions and row.magic]
_REASONS = SIDE_EXTENSIONS | REFUSED_EXTENSIONS
_UNKNOWN = "not a known surface format"
_KNOWN = " ".join(sorted(_BY_EXTENSION))
# Not worth a look inside, which costs a request each in a bucket.
_NEVER_SURFACES = tuple(
    f".{ending}"
    for ending in ("csv", "jpg", "json", "log", "md", "mgz", "nii", "png", "swc", "tif", "tsv", "txt")
)


def is_hidden(path: str) -> bool:
    return path.rpartition("/")[2].startswith((".", "__MACOSX"))


def sort_files(listing: Listing, entries: Sequence[Entry], found: Discovery, named: bool = False) -> None:
    """Add each entry to `found`. What is skipped in a folder fails if the user `named` it."""
    store = listing.store
    found.sources += legacy.find_segments(listing, entries, found)
    if listing.used:
        entries = [entry for entry in entries if entry.name not in listing.used]
    rows = [_BY_EXTENSION.get(extension(entry.name)) for entry in entries]
    unknown = [at for at, row in enumerate(rows) if row is None and _may_be_surface(entries[at])]
    sniffed = dict(
        zip(unknown, for_each(store, partial(_sniff, store), [entries[at] for at in unknown]), strict=True)
    )
    others = []
    for at, (entry, row) in enumerate(zip(entries, rows, strict=True)):
        kind = row or sniffed.get(at)
        if entry.name.endswith("/"):
            found.failed.append((store.path(entry.name), "this folder cannot be read"))
        elif not named and is_hidden(entry.name):
            found.skipped.append((store.path(entry.name), "a hidden file"))
        elif isinstance(kind, Format):
            found.sources.append(_source(listing, entry, kind, named))
        else:
            others.append((entry.name, kind or _REASONS.get(extension(entry.name), _UNKNOWN)))
    for name, reason in others:
        if name in listing.used or plain_name(name) == "info":
            found.skipped.append((store.path(name), "a side file"))
        elif named:
            advice = f" (those are {_KNOWN}, FreeSurfer surfaces and precomputed folders)"
            found.failed.append((store.path(name), reason + advice * (reason == _UNKNOWN)))
        else:
            found.skipped.append((store.path(name), reason))


def _may_be_surface(entry: Entry) -> bool:
    name = plain_name(entry.name).lower()
    return not (
        extension(entry.name) or name.startswith(".") or name.endswith((*_NEVER_SURFACES, "/")) or not name
    )


def _sniff(store: Store, entry: Entry) -> Format | str:
    """The format, or why there is none."""
    try:
        start = head(store, entry.name, entry.size) if entry.size or entry.stamp == UNREADABLE else b""
    except InputError as error:
        return str(error)
    return next((row for row in _BY_CONTENT if row.claims(start)), _UNKNOWN)


def _source(listing: Listing, entry: Entry, row: Format, named: bool) -> Source:
    sides = []
    if row.side_files:
        name = plain_name(entry.name)
        wanted = (side.format(name=name, stem=name.rpartition(".")[0]) for side in row.side_files)
        sides = [side for side in (listing.beside(entry.name, side) for side in wanted) if side]
    if not sides:
        return Source(listing.store.url, entry.name, row.name, entry.size, entry.stamp, (), named)
    names = tuple(side.name for side in sides)
    listing.used.update(names)
    stamp = joint_stamp(entry.stamp, *(side.stamp for side in sides))
    size = entry.size + sum(side.size for side in sides)
    return Source(listing.store.url, entry.name, row.name, size, stamp, names, named)
