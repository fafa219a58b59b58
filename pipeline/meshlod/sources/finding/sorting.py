"""Sort files into sources, side files and the rest. A file is looked into only if its name leaves doubt."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from meshlod.errors import InputError
from meshlod.parsing.fetch import for_each, required_bytes
from meshlod.parsing.text import unpack
from meshlod.sources.finding import legacy
from meshlod.sources.finding.datasets import VOLUME
from meshlod.sources.finding.listing import Listing
from meshlod.sources.finding.sniffing import UNKNOWN, sniff
from meshlod.sources.formats.catalog import FORMATS, SIDE_EXTENSIONS, UNREAD_MESH_EXTENSION, Format
from meshlod.sources.formats.names import extension, joint_stamp, plain_name
from meshlod.sources.model import Discovery, Source
from meshlod.sources.volumes.catalog import looks_like_volume
from meshlod.sources.volumes.unread import unread_volume
from meshlod.storage import Entry
from meshlod.storage.store import stays_inside

_BY_EXTENSION = {e: row for row in FORMATS.values() if not row.shares_extension for e in row.extensions}
_SHARED = {e: row for row in FORMATS.values() if row.shares_extension for e in row.extensions}
_KNOWN = " ".join(sorted({ending for row in FORMATS.values() for ending in row.extensions}))
_WHAT_IS_READ = (
    f" (those are {_KNOWN}, FreeSurfer surfaces and precomputed folders), nor a known volume format"
    " (precomputed, Zarr, N5, NIfTI, MGZ, NRRD, TIFF, MRC, HDF5, MetaImage, MINC, AIMS GIS, .npy and"
    " folders of slices)"
)
_GRAPH = FORMATS["aims-graph"]
# Not worth a look inside in a folder, where that costs a request each in a bucket.
_NEVER_SURFACES = (".csv", ".jpg", ".json", ".log", ".md", ".png", ".tsv", ".txt")


class _Skip(NamedTuple):
    reason: str
    warn: bool = False
    """Whether the file holds a mesh, which the user would miss."""


def is_hidden(path: str) -> bool:
    return path.rpartition("/")[2].startswith((".", "__MACOSX"))


def sort_files(
    listing: Listing, entries: Sequence[Entry], found: Discovery, named: bool = False, graphs: bool = False
) -> None:
    """Add each entry to `found`. What is skipped in a folder fails if the user `named` it.

    Graphs are sources only if they are named, or with `graphs`.
    """
    store = listing.store
    found.sources += legacy.find_segments(listing, entries, found)
    if listing.used:
        entries = [entry for entry in entries if entry.name not in listing.used]
    doubtful = [entry for entry in entries if _needs_a_look(entry.name, named)]
    sniffed = dict(zip(doubtful, for_each(store, partial(sniff, listing), doubtful), strict=True))
    kept, others = [], []
    for entry in entries:
        if entry.name.endswith("/"):
            found.failed.append((store.path(entry.name), "this folder cannot be read"))
        elif not named and is_hidden(entry.name):
            found.skipped.append((store.path(entry.name), "a hidden file"))
        elif isinstance(kind := _kind(entry.name, sniffed.get(entry), named, graphs), Format):
            kept.append((entry, kind))
        else:
            others.append((entry.name, kind))
    naming = [(entry, row) for entry, row in kept if row.names_files]
    files_named = dict(zip(naming, for_each(store, partial(_named_files, listing), naming), strict=True))
    for entry, row in kept:
        found.sources.append(
            _source(listing, entry, row, named, files_named[entry, row] if row.names_files else [])
        )
    _add_others(listing, others, found, named)


def _add_others(listing: Listing, others: Sequence[tuple[str, _Skip]], found: Discovery, named: bool) -> None:
    missed: dict[str, list[str]] = {}
    for name, (reason, warn) in others:
        path = listing.store.path(name)
        if name in listing.used or plain_name(name) == "info":
            found.skipped.append((path, "a side file"))
        elif named:
            found.failed.append((path, reason + _WHAT_IS_READ * (reason == UNKNOWN)))
        else:
            found.skipped.append((path, reason))
            if warn:
                missed.setdefault(reason, []).append(path)
    found.warnings += [not_built(paths, reason) for reason, paths in missed.items()]


def not_built(paths: Sequence[str], reason: str) -> str:
    more = f" and {len(paths) - 1:,} more are" if len(paths) > 1 else " is"
    return f"{paths[0]}{more} not built: {reason}"


def _needs_a_look(path: str, named: bool) -> bool:
    name, ending = plain_name(path).lower(), extension(path)
    if ending in _BY_EXTENSION or ending in SIDE_EXTENSIONS or not name or name.startswith("."):
        return False
    return named or not (name.endswith(_NEVER_SURFACES) or _read_only_by_name(path))


def _read_only_by_name(path: str) -> str | None:
    """Why a volume or one of igneous's blocks is left out of a folder's search; None for other files."""
    if path.endswith(".frags"):
        return "igneous's unmerged meshes, which are read only when they are named as a SOURCE"
    return VOLUME if looks_like_volume(path) or looks_like_volume(plain_name(path)) else None


def _kind(path: str, sniffed: Format | str | None, named: bool, graphs: bool) -> Format | _Skip:
    """What to do with a file, given its name and what a look inside has shown."""
    ending, suffix = extension(path), posixpath.splitext(plain_name(path))[1].lower()
    row = _BY_EXTENSION.get(ending) or sniffed
    if not isinstance(row, Format) or (row.name == "mni" and not named):  # Its mark is too loose to go by.
        if reason := _read_only_by_name(path):
            return _Skip(reason)
        if reason := unread_volume(plain_name(path)):
            return _Skip(reason)
        if suffix == ".png" and named:
            return _Skip("a picture: for a stack of slices, give their folder, or a pattern in quotes")
        if UNREAD_MESH_EXTENSION.fullmatch(suffix):
            return _Skip(f"the mesh format {suffix} is not read: convert it to PLY, OBJ or glTF", warn=True)
        if row == UNKNOWN and ending in _SHARED:
            return _Skip(f"{UNKNOWN}: a {ending} file is read only if it holds {_SHARED[ending].title}")
        return _Skip(row if isinstance(row, str) else SIDE_EXTENSIONS.get(ending, UNKNOWN))
    if row is _GRAPH and not (named or graphs):
        return _Skip("a BrainVISA graph, which is read only when it is named as a SOURCE")
    # A file such as 7.ply.bak is no source. FreeSurfer's names and bare ids have no extension to go by.
    if not (named or ending in row.extensions or row.name == "freesurfer" or plain_name(path).isdecimal()):
        advice = "give it that format's extension, or name it as a SOURCE"
        return _Skip(f"{UNKNOWN}, going by its name, but it holds {row.title}: {advice}", warn=True)
    return _Skip(reason, warn=True) if (reason := row.unreadable()) else row


def _named_files(listing: Listing, file: tuple[Entry, Format]) -> list[str]:
    entry, row = file
    with suppress(InputError):  # Reading will report it.
        data = unpack(required_bytes(listing.store, entry.name), entry.name)
        return list(filter(stays_inside, row.load().named_files(plain_name(entry.name), data)))
    return []


def _source(listing: Listing, entry: Entry, row: Format, named: bool, files_named: list[str]) -> Source:
    sides = []
    if row.side_files or files_named:
        name = plain_name(entry.name)
        wanted = [side.format(name=name, stem=name.rpartition(".")[0]) for side in row.side_files]
        sides = listing.all_beside(entry.name, wanted + files_named)
    if not sides:
        return Source(listing.store.url, entry.name, row.name, entry.size, entry.stamp, (), named)
    names = tuple(side.name for side in sides)
    listing.used.update(names)
    stamp = joint_stamp(entry.stamp, *(side.stamp for side in sides))
    size = entry.size + sum(side.size for side in sides)
    return Source(listing.store.url, entry.name, row.name, size, stamp, names, named)
