"""Name the meshes in a segmentation volume's `info`, and add our segment properties to the volume's own."""

import json
import posixpath
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.precomputed.columns import PROPERTIES_TYPE, PropertyColumns
from meshlod.precomputed.files import Files
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.merging import merge_properties
from meshlod.precomputed.properties import PROPERTIES_FOLDER, SegmentProperties
from meshlod.precomputed.property_writer import property_chunks
from meshlod.precomputed.volume_grid import VolumeGrid
from meshlod.storage import Store, open_relative, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.terminal.text import WARNING

MERGED_FOLDER = "volume_properties"
"""Holds the volume's properties together with ours. The volume's own file is never written to."""

_MERGED = f"{MERGED_FOLDER}/info"
_ORIGIN = "merged_from"
"""The member of the merged file that names the folder of the volume's own, counted from the destination."""
_OWN = "own_segment_properties"
"""The member of the volume's info that keeps what its `segment_properties` was, in case the meshes go."""


@dataclass(frozen=True, slots=True)
class VolumeLink:
    volume: Store
    folder: str
    """The destination's path within the volume."""
    grid: VolumeGrid | None


def read_volume_info(volume: Store) -> dict[str, Any]:
    path = volume.path("info")
    try:
        if (raw := volume.read("info")) is None:
            raise ConfigError(f"link_volume: {path} does not exist")
        info = parse_object(raw)
    except DatasetError as error:
        raise ConfigError(f"link_volume: {path}: {error}") from None
    except StorageError as error:
        raise ConfigError(f"link_volume: {error}") from None
    if "scales" not in info or info.get("type") != "segmentation":
        raise ConfigError(f"link_volume: {path} does not describe a segmentation volume")
    return info


def open_link(location: str, destination: Destination, witness: Witness) -> VolumeLink:
    """Refuse, before the build, a link that could not work or would cost the volume its names."""
    volume, store = open_store(location), destination.store
    if not (folder := witness.relative_to(volume)):
        raise ConfigError(
            f"link_volume: the viewer looks for meshes within the volume, so the output must be a folder "
            f"such as {volume.path('mesh')}, not {store.url}"
        )
    info = read_volume_info(volume)
    link = VolumeLink(volume, folder, VolumeGrid.from_info(info))
    named, replaced = _named_properties(link, info), {entry.name for entry in destination.replaced}
    if f"{named}/info" in replaced and not any(name.startswith(".") for name in replaced):
        raise ConfigError(
            f"link_volume: the volume's names are in {store.path(f'{named}/info')}, which --overwrite would "
            "remove with the meshes there. Choose another output."
        )
    if origin := _origin(store, named):
        try:
            _merge(store, origin, SegmentProperties())
        except DatasetError as error:
            raise ConfigError(f"link_volume: {error}") from None
    return link


def preview_link(link: VolumeLink, store: Store, ours: Callable[[], PropertyColumns]) -> list[str]:
    """The notes that `write_link` would give."""
    return _link(link, store, ours, write=False)


def write_link(link: VolumeLink | None, store: Store, ours: Callable[[], PropertyColumns]) -> list[str]:
    """Without a `link`, only bring up to date the merged properties that an earlier link left."""
    if link:
        return _link(link, store, ours, write=True)
    origin = _origin(store, MERGED_FOLDER)
    return _write_merged(store, origin, ours, write=True) if origin else []


def _link(link: VolumeLink, store: Store, ours: Callable[[], PropertyColumns], write: bool) -> list[str]:
    info = read_volume_info(link.volume)
    named = _named_properties(link, info)
    origin = _origin(store, named)
    notes = _write_merged(store, origin, ours, write) if origin else []
    if named == MERGED_FOLDER and not origin:
        notes.append(
            f"{WARNING}The volume's own segment properties cannot be found, since {store.path(named)} is "
            "gone. Name their folder as `segment_properties` in its info, and link again."
        )
    properties = f"{link.folder}/{MERGED_FOLDER if origin else PROPERTIES_FOLDER}"
    links = {"mesh": link.folder, "segment_properties": properties}
    changed = {key: value for key, value in links.items() if info.get(key) != value}
    own = {_OWN: posixpath.normpath(f"{link.folder}/{origin}")} if origin not in (None, MERGED_FOLDER) else {}
    if write and (changed or not own.items() <= info.items()):
        link.volume.write("info", json.dumps({**info, **changed, **own}, indent=2).encode() + b"\n")
    for key, value in changed.items():
        if info.get(key):
            merged = ", which holds the volume's own and ours" if origin and key != "mesh" else ""
            verb = "is now" if write else "would be"
            notes.append(f"The volume's `{key}` was {info[key]!r}, and {verb} {value!r}{merged}.")
    return notes


def _named_properties(link: VolumeLink, info: dict[str, Any]) -> str | None:
    """The folder of properties that the volume names, counted from the destination."""
    if not isinstance(named := info.get("segment_properties"), str):
        return None
    inside = posixpath.normpath(named.lstrip("/"))
    if posixpath.basename(inside) == MERGED_FOLDER and Files(link.volume).read(f"{inside}/info") is None:
        inside = info[_OWN] if isinstance(info.get(_OWN), str) else _only_properties(link) or inside
    if inside.startswith(f"{link.folder}/"):
        return inside.removeprefix(f"{link.folder}/")
    return posixpath.normpath("../" * (link.folder.count("/") + 1) + inside)


def _only_properties(link: VolumeLink) -> str | None:
    """The volume's one folder of segment properties, if it has just one."""
    heads = ((name, (link.volume.glance(f"{name}/info") or b"")) for name in link.volume.folders())
    found = [name for name, raw in heads if PROPERTIES_TYPE.encode() in raw]
    return found[0] if len(found) == 1 else None


def _origin(store: Store, named: str | None) -> str | None:
    """The folder that holds the volume's own properties, or None if it has none."""
    if named in (None, PROPERTIES_FOLDER) or (raw := _read(store, str(named))) is None:
        return None
    if named != MERGED_FOLDER:
        return named
    origin = _origin_member(raw)
    # If the volume's own file has gone, the merged one is all that is left of its names.
    return origin and (origin if _read(store, origin) else MERGED_FOLDER)


def _write_merged(store: Store, origin: str, ours: Callable[[], PropertyColumns], write: bool) -> list[str]:
    raw, clashes = _merge(store, origin, SegmentProperties.from_bytes(b"".join(property_chunks(*ours()))))
    if write and store.read(_MERGED) != raw:
        store.write(_MERGED, raw)
    return clashes


def _merge(store: Store, origin: str, ours: SegmentProperties) -> tuple[bytes, list[str]]:
    if (present := store.read(_MERGED)) is not None and _origin_member(present) is None:
        raise DatasetError(f"{store.path(_MERGED)} is not ours, and the merged properties would replace it")
    try:
        raw, clashes = merge_properties(_read(store, origin) or b"", ours)
    except DatasetError as error:
        path = open_relative(store, origin).path("info")
        raise DatasetError(f"{path}: the volume's segment properties cannot be kept: {error}") from None
    return json.dumps({**json.loads(raw), _ORIGIN: origin}, separators=(",", ":")).encode(), clashes


def _origin_member(raw: bytes) -> str | None:
    try:
        origin = parse_object(raw).get(_ORIGIN)
    except DatasetError:
        return None
    return origin if isinstance(origin, str) else None


def _read(store: Store, folder: str) -> bytes | None:
    return Files(open_relative(store, folder)).read("info")
