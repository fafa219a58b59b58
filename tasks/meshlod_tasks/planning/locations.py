"""Tell what each SOURCE is: surfaces, a label volume, extracted pieces, or igneous's `.frags`."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from meshlod.errors import ConfigError, MeshlodError, StorageError
from meshlod.sources.finding import datasets, patterns
from meshlod.sources.formats.names import extension
from meshlod.sources.model import Discovery
from meshlod.sources.pieces.extraction import Extraction, extracted_masks
from meshlod.sources.pieces.frags import SUFFIX
from meshlod.sources.volumes.catalog import volume_format
from meshlod.storage import Entry, Store, locate, normalize, open_relative, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.output.record import pieces_folder
from meshlod_tasks.output.record.layout import RECORD, Record
from meshlod_tasks.output.record.ledger import recorded_rows

_ON_WEB = ("http://", "https://")


class Frags(NamedTuple):
    store: Store
    entries: list[Entry]


@dataclass
class Locations:
    surfaces: list[str] = field(default_factory=list)
    volumes: list[str] = field(default_factory=list)
    extractions: list[tuple[Store, Extraction]] = field(default_factory=list)
    frags: dict[str, Frags] = field(default_factory=dict)
    """By the URL of their folder."""
    found: Discovery = field(default_factory=Discovery)
    """Holds the segment properties that come with `frags`."""
    notes: list[str] = field(default_factory=list)


def sort_locations(sources: Iterable[str], voxels: bool, destination: Witness | None) -> Locations:
    """With `voxels`, a precomputed volume is meshed although it names meshes."""
    locations = Locations()
    for address in dict.fromkeys(map(normalize, sources)):
        try:
            _add(locations, address, voxels, destination)
        except StorageError as error:
            raise ConfigError(str(error)) from None
    return locations


def _add(locations: Locations, address: str, voxels: bool, destination: Witness | None) -> None:
    if address.endswith(SUFFIX):
        _add_named_frags(locations, address)
        return
    kind = volume_format(address)
    if kind is None and not _may_be_folder(address):
        locations.surfaces.append(address)
        return
    if kind not in (None, "precomputed"):
        locations.volumes.append(address)
        return
    store = open_store(address)
    if kind is None and (extraction := Extraction.load(store)):
        locations.extractions.append((store, extraction))
        return
    if kind is None and (masks := extracted_masks(store)) is not None:
        for folder in (open_store(store.path(str(id))) for id in masks):
            if not (extraction := Extraction.load(folder)):
                raise ConfigError(f"{folder.url} holds no pieces yet: run `meshlod extract` for every part")
            locations.extractions.append((folder, extraction))
        return
    holders = [(store, _info(store))]
    if kind == "precomputed":
        meshes = None if voxels else _named_meshes(store, holders[0][1], destination, locations.notes)
        if meshes is None:
            locations.volumes.append(address)
            return
        holders.append((meshes, _info(meshes)))
    if not _add_folder_of_frags(locations, holders):
        locations.surfaces.append(address)


def _may_be_folder(address: str) -> bool:
    if "://" not in address:
        return os.path.isdir(address)
    return not (extension(address) or patterns.is_pattern(address) or address.startswith(_ON_WEB))


def _info(store: Store) -> dict[str, Any]:
    """A store that cannot be read is left for discovery, which explains why."""
    return datasets.read_info(store) if store.folder or store.glance("info") else {}


def _named_meshes(
    volume: Store, info: dict[str, Any], destination: Witness | None, notes: list[str]
) -> Store | None:
    """The meshes that a volume's `info` names, unless they are the destination or there are none."""
    if not isinstance(folder := info.get("mesh"), str) or not folder:
        return None
    meshes = open_relative(volume, folder)
    if destination and destination.holds(meshes.url):
        return None
    if _made_from(meshes, volume):
        notes.append(
            f"{volume.url} names meshes that were made from it, so its voxels are meshed, as with --voxels. "
            f"To build from those meshes, give {meshes.url} as the SOURCE."
        )
        return None
    if meshes.url.startswith(_ON_WEB) or meshes.stat("info") or any(meshes.entries()):
        return meshes
    notes.append(
        f"{volume.url} names the mesh folder {folder!r}, which holds nothing, so its voxels are meshed."
    )
    return None


def _made_from(meshes: Store, volume: Store) -> bool:
    """Whether meshlod meshed these from a volume, which may since have been edited or renamed."""
    with suppress(MeshlodError):
        if meshes.glance(RECORD) and (record := Record.load(meshes)):
            rows = next(recorded_rows(meshes), None) if meshes.can_list() else None
            return pieces_folder(volume.url) in record.volumes or bool(
                rows and rows.numbers.keys() & {"volume_um3", "volume_mm3"}
            )
    return False


def _add_folder_of_frags(locations: Locations, holders: list[tuple[Store, dict[str, Any]]]) -> bool:
    """`holders` ends with the folder and its `info`, and may begin with the volume that names it."""
    store, info = holders[-1]
    if store.url.startswith(_ON_WEB) or not (_has_frags_on_disk(store.url) if store.folder else info):
        return False
    entries = list(store.entries(recursive=False))
    frags = [entry for entry in entries if entry.name.endswith(SUFFIX) and not entry.name.startswith(".")]
    merged = datasets.is_multilod(info)
    if not frags or (not merged and any(":0" in entry.name for entry in entries)):
        return False
    locations.frags[store.url] = Frags(store, frags)
    for holder, members in holders:
        datasets.add_properties(holder, members, locations.found)
    if merged:
        locations.notes.append(f"{store.url}: its {SUFFIX} are read, and not the meshes merged from them.")
    return True


def _has_frags_on_disk(folder: str) -> bool:
    """Looks at names alone, which is far quicker than a listing with sizes."""
    try:
        with os.scandir(folder) as children:
            return any(child.name.endswith(SUFFIX) for child in children)
    except OSError:
        return False


def _add_named_frags(locations: Locations, address: str) -> None:
    store, name = locate(address)
    if entry := store.stat(name):
        entries = [entry]
    elif patterns.is_pattern(address):
        listing, entries, _ = patterns.expand(address)
        store = listing.store
    else:
        entries = []
    if not entries:
        raise ConfigError(f"{address}: no such file")
    locations.frags.setdefault(store.url, Frags(store, [])).entries.extend(entries)
