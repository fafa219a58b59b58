"""Find the masks among the sources, and give each its id and name."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.parsing.ids import id_from_name, identify
from meshlod.sources.finding import datasets, patterns
from meshlod.sources.finding.discovery import discover
from meshlod.sources.finding.table import SegmentTable, volume_name
from meshlod.sources.grouping.values import MaskVolume
from meshlod.sources.model import Discovery
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.catalog import looks_like_volume, volume_format
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import locate, normalize

Opener = Callable[[str, VolumeOptions], Volume]

_FOLDER_FORMATS = ("precomputed", "zarr", "n5")


class FoundMasks(NamedTuple):
    masks: list[MaskVolume]
    found: Discovery
    """All else among the sources, as `discover` gives it, and the volumes that cannot be opened."""


def find_masks(
    sources: Iterable[str],
    open: Opener,
    options: VolumeOptions,
    table: SegmentTable | None = None,
    reading: ReadOptions | None = None,
    exclude: str | None = None,
) -> FoundMasks:
    """Reads headers only. Call it before `table.assign`, which reports the rows that name no source."""
    addresses = list(dict.fromkeys(map(normalize, sources)))
    given = [address for address in addresses if _is_one_volume(address)]
    found = discover([a for a in addresses if a not in given], reading or ReadOptions(), exclude)
    within = [path for path, reason in found.skipped if reason == datasets.VOLUME]
    containers = dict.fromkeys(_container(path, addresses) for path in within)
    found.skipped = [
        (path, reason)
        for path, reason in found.skipped
        if reason != datasets.VOLUME and _container(path, addresses) not in containers
    ]
    found.empty = [address for address in found.empty if not _holds(address, within)]
    volumes: dict[str, Volume] = {}
    for location in (*given, *containers):
        try:
            volume = open(location, options)
            volumes.setdefault(volume.location, volume)  # A header and its data file are one volume.
        except InputError as error:
            found.failed.append((location, str(error)))
    masks: list[MaskVolume] = []
    counts_frames = sum(volume.frames > 1 for volume in volumes.values()) == 1
    for location, volume in volumes.items():
        try:
            masks += masks_of(volume, partial(open, location), options, table, counts_frames)
        except InputError as error:
            found.failed.append((location, str(error)))
    return FoundMasks(_merged(masks, table), found)


def masks_of(
    volume: Volume,
    reopen: Callable[[VolumeOptions], Volume],
    options: VolumeOptions,
    table: SegmentTable | None = None,
    counts_frames: bool = True,
) -> list[MaskVolume]:
    """One for each frame. With `counts_frames` their ids count from 1, as the labels of FSL's atlases do."""
    name = volume_name(volume.location)
    parts = [""] if volume.frames == 1 else list(map(str, range(volume.frames)))
    if options.frame is not None and volume.frames > 1:
        parts = [str(options.frame)]
    masks = []
    for part in parts:
        own = replace(options, frame=int(part or 0))
        id, label = identify(name)
        if part:
            label = f"{name}/{part}"
            id = int(part) + 1 if counts_frames else id_from_name(label)
        id = table.id_for_mask(volume.location, part, id) if table else id
        masks.append(MaskVolume(volume if part == parts[0] else reopen(own), own, id, label))
        masks[-1].notes = masks[-1].notes if part == parts[0] else ()
    return masks


def reopen_mask(mask: MaskVolume, open: Opener) -> MaskVolume:
    """As its files are by now."""
    first, *others = (
        MaskVolume(open(*origin), origin.options, mask.id, mask.name) for origin in mask.origins
    )
    for other in others:
        first.join(other)
    return first


def _is_one_volume(address: str) -> bool:
    """A folder or a pattern of TIFF files is otherwise one volume's slices."""
    kind = volume_format(address)
    if kind is None or kind in _FOLDER_FORMATS:
        return kind is not None
    store, name = locate(address)
    if patterns.is_pattern(address) and not store.stat(name):
        return False
    return any(map(looks_like_volume, address.split("/")))


def _container(path: str, addresses: list[str]) -> str:
    """The Zarr or N5 folder below a SOURCE that this lies in, or else the path itself."""
    start = max((len(address) for address in addresses if path.startswith(f"{address}/")), default=0)
    match = re.compile(r"\.(zarr|n5)(?=/)", re.I).search(path, start)
    return path[: match.end()] if match else path


def _holds(address: str, paths: list[str]) -> bool:
    folder = f"{address.rstrip('/')}/"
    return any(path.startswith(folder) or fnmatchcase(path, address.replace("**/", "*")) for path in paths)


def _merged(masks: list[MaskVolume], table: SegmentTable | None) -> list[MaskVolume]:
    """As with mesh files, only a table makes one segment of several."""
    by_id: dict[int, MaskVolume] = {}
    counts = Counter(mask.id for mask in masks)
    for mask in masks:
        if (first := by_id.setdefault(mask.id, mask)) is mask:
            continue
        both = f"{first.location} and {mask.location} both give segment {mask.id}"
        if not table or table.masks_given[mask.id] < counts[mask.id]:
            raise ConfigError(f"{both}. Rename one, or give ids in a segment table.")
        if (first.shape, first.unit) != (mask.shape, mask.unit) or not np.allclose(first.affine, mask.affine):
            raise ConfigError(f"{both}, but their grids differ. Resample one, or give each an id of its own.")
        first.join(mask)
    return list(by_id.values())
