"""What a folder's `info` says: whether it is a volume or a mesh dataset, and what its segments are called."""

import json
import posixpath
from contextlib import suppress
from typing import Any

from meshlod.errors import ConfigError, InputError
from meshlod.parsing.text import decode_text, unpack
from meshlod.precomputed.info import INFO_TYPE
from meshlod.sources.finding.listing import Listing
from meshlod.sources.model import Discovery
from meshlod.sources.volumes.precomputed.names import properties_in
from meshlod.storage import Entry, Store, open_relative

Info = dict[str, Any]

VOLUME = "a volume, which is meshed only when it is named as a SOURCE, or with --masks"
_DATASET = "a multi-resolution dataset, which is read only when it is named as a SOURCE"


def read_info(store: Store, folder: str = "", name: str = "info") -> Info:
    """Empty if there is none, or if it is some other file of that name."""
    with suppress(ValueError, RecursionError):
        info = json.loads(decode_text(_read(store, posixpath.join(folder, name))))
        if isinstance(info, dict):
            return info
    return {}


def is_volume(info: Info) -> bool:
    return "scales" in info and not is_multilod(info)


def is_multilod(info: Info) -> bool:
    return info.get("@type") == INFO_TYPE


def mesh_folder(volume: Store, info: Info) -> Store:
    if not isinstance(info.get("mesh"), str) or not info["mesh"]:
        raise ConfigError(f"{volume.url} is a volume whose info names no mesh folder: name it as a SOURCE")
    return open_relative(volume, info["mesh"])


def add_properties(store: Store, info: Info, found: Discovery) -> None:
    if not isinstance(folder := info.get("segment_properties"), str):
        return
    holder = open_relative(store, folder)
    try:
        found.properties.update(properties_in(holder))
    except InputError as error:
        found.failed.append((holder.path("info"), f"the segment properties cannot be kept: {error}"))


def outside_datasets(listing: Listing, found: Discovery) -> list[Entry]:
    """The files by name, without nested volumes and multi-resolution datasets, such as an earlier output."""
    entries: list[Entry] = []
    closed: set[str] = set()
    for folder, files in sorted(listing.folders.items()):
        parts = folder.split("/")
        if any("/".join(parts[:depth]) in closed for depth in range(1, len(parts))):
            continue
        if reason := _closing_reason(listing, folder):
            closed.add(folder)
            found.skipped.append((listing.store.path(folder), reason))
        else:
            entries += [files[name] for name in sorted(files)]
    return entries


def _closing_reason(listing: Listing, folder: str) -> str | None:
    """Why this subfolder is not searched, if it is not."""

    def metadata(name: str) -> Info:
        return read_info(listing.store, folder, name) if f"{folder}/{name}" in listing.folders[folder] else {}

    info = metadata("info")
    if is_multilod(info):
        return _DATASET
    # The chunks of Zarr and N5 arrays are named by numbers, as meshes can be.
    is_array = "shape" in metadata(".zarray") | metadata("zarr.json") or "blockSize" in metadata(
        "attributes.json"
    )
    return VOLUME if is_array or is_volume(info) else None


def _read(store: Store, name: str) -> bytes:
    data = store.read(name) or store.read(f"{name}.gz")
    if not data:
        raise InputError("there is no such file")
    return unpack(data)
