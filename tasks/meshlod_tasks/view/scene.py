"""Read all that `view`, `link` and `site` need to know of a dataset in order to open on it."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshlod.dataset import Dataset, open_dataset
from meshlod.dataset.reader import NotFoundError
from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.files import Files
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.properties import SegmentProperties
from meshlod.storage import Store, locate, open_relative, open_store
from meshlod_tasks.view import Choices, Warn
from meshlod_tasks.view.colours import segment_colours
from meshlod_tasks.view.selection import MOST_CANDIDATES, choose_segments, read_outlines
from meshlod_tasks.view.served import MeshFiles, may_serve
from meshlod_tasks.view.slices.model import Slices, UndecodableError, UnviewableError
from meshlod_tasks.view.slices.precomputed import linked_volume, precomputed_slices, read_volume_info

_CURE_IF_LINKED = "If their sources are in its voxel indices, build again with --unit voxel --rebuild."
_CURE_IF_NAMED = "If the build had --voxel-size or --unit for this volume, give the same here."


class _PropertiesFile(NamedTuple):
    raw: bytes
    values: SegmentProperties


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    """Of the layer: the name of the folder."""
    given: Store
    """DEST as the user gave it, which is the mesh folder or a volume that names it."""
    dataset: Dataset
    info: dict[str, Any]
    """The mesh folder's `info`."""
    ids: Sequence[int]
    properties: SegmentProperties
    properties_file: bytes | None
    selected: list[int]
    """In order of importance: as the user named them, or the largest first."""
    outlines: dict[int, Mesh]
    """A coarse level of each selected segment that can be read, in nanometres."""
    colours: dict[int, str]
    slices: Slices | None
    linked: bool
    """Whether `slices` is the volume whose `info` names these meshes."""

    def mesh_files(self, warn: Warn) -> MeshFiles:
        listing = self.properties_file or replace(self.properties, ids=self.ids).to_bytes()
        return MeshFiles(self.dataset, self.info, listing, warn)


def open_scene(location: str | Path, choices: Choices, warn: Warn) -> Scene:
    if choices.volume and choices.no_volume:
        raise ConfigError("give either --volume or --no-volume")
    if choices.describe_volume and not choices.volume:
        raise ConfigError("--voxel-size, --unit and --frame describe a volume; name it with --volume")
    dataset, given = open_dataset(location), open_store(location)
    info = parse_object(dataset.files.read("info") or b"")
    linked = linked_volume(given, dataset.store)
    slices = _slices(linked, choices, info.get("anatomical_axes"), warn)

    own = _read_properties(dataset.properties_at, warn)
    # A volume's file holds its own names merged with those of the meshes, if it is not the same file.
    of_volume = _properties_at(*linked) if linked else None
    is_own = not of_volume or _path(of_volume) == _path(dataset.properties_at)
    shown = own if is_own else _read_properties(of_volume, warn) or own
    properties = shown.values if shown else SegmentProperties()

    named = list(dict.fromkeys(_find(name, dataset, properties) for name in choices.segments))
    ids = _ids(dataset, own.values.ids if own and info.get("segment_properties") else (), named)
    voxels = properties.numbers.get("voxels")
    selected = named or choose_segments(dataset, ids, choices.max_segments, warn, voxels)
    outlines = read_outlines(dataset, selected, warn)
    is_linked = bool(linked and slices and slices.store.url == linked[0].url)
    if slices and not _overlap(slices, outlines):
        cure = _CURE_IF_LINKED if is_linked else _CURE_IF_NAMED
        warn(f"The meshes lie outside {slices.store.url}. {cure}")

    # The side panel should list every mesh, which a volume's own file need not do.
    lists_meshes = (shown is own and info.get("segment_properties")) or set(properties.ids).issuperset(ids)
    return Scene(
        name=locate((linked[0] if linked else dataset.store).url)[1] or "meshes",
        given=given,
        dataset=dataset,
        info=info,
        ids=ids,
        properties=properties,
        properties_file=shown.raw if shown and lists_meshes else None,
        selected=selected,
        outlines=outlines,
        colours=segment_colours(properties, selected, warn),
        slices=slices,
        linked=is_linked,
    )


def _find(name: str, dataset: Dataset, shown: SegmentProperties) -> int:
    """The side panel also has a linked volume's names, which the mesh folder's own file lacks."""
    try:
        return dataset.find(name)
    except NotFoundError:
        matches = [segment for segment, label in shown.labels.items() if label == name]
        if len(matches) != 1:
            raise
        return dataset.find(str(matches[0]))


def _ids(dataset: Dataset, listed: Sequence[int], named: list[int]) -> Sequence[int]:
    """The properties' list stands in for a large dataset's indexes, which take many requests to read."""
    if len(listed) > MOST_CANDIDATES:
        return sorted(listed)
    return dataset.ids() if dataset.layout.listable or listed or not named else named


def _slices(
    linked: tuple[Store, dict[str, Any]] | None, choices: Choices, mesh_axes: str | None, warn: Warn
) -> Slices | None:
    """A volume that was asked for must be shown, while a linked one may be left out with a warning."""
    if choices.volume:
        return _named_slices(choices.volume, choices, mesh_axes, warn)
    if linked is None or choices.no_volume:
        return None
    try:
        return precomputed_slices(*linked)
    except (UnviewableError, StorageError) as error:
        warn(f"Showing no slices: {error}.")
        return None


def _named_slices(location: str, choices: Choices, mesh_axes: str | None, warn: Warn) -> Slices:
    from meshlod.sources.volumes.catalog import volume_format
    from meshlod_tasks.view.slices.placed import image_contrast, placed_slices

    store = open_store(location)
    if store.folder and not store.folder.exists():
        raise ConfigError(f"--volume: {store.url} does not exist")
    as_stored = volume_format(location) == "precomputed" and not choices.describe_volume
    slices = None
    if as_stored and (info := read_volume_info(store)):
        with suppress(UndecodableError):
            slices = precomputed_slices(store, info)
    slices = slices or placed_slices(location, choices, mesh_axes, warn)
    return replace(slices, contrast=image_contrast(location, choices)) if slices.is_image else slices


def _overlap(slices: Slices, outlines: dict[int, Mesh]) -> bool:
    low, high = slices.bounds
    points = (mesh.vertices for mesh in outlines.values())
    return any(np.all((each.min(axis=0) < high) & (each.max(axis=0) > low)) for each in points)


def _properties_at(volume: Store, info: dict[str, Any]) -> tuple[Files, str] | None:
    if not isinstance(folder := info.get("segment_properties"), str):
        return None
    name = posixpath.normpath(posixpath.join(folder, "info")).lstrip("/")
    return (Files(open_relative(volume, folder)), "info") if name.startswith("../") else (Files(volume), name)


def _path(place: tuple[Files, str] | None) -> str | None:
    return place[0].store.path(place[1]) if place else None


def _read_properties(place: tuple[Files, str] | None, warn: Warn) -> _PropertiesFile | None:
    if place is None or not may_serve(*place, warn):
        return None
    files, name = place
    try:
        if (raw := files.read(name)) is None:
            raise DatasetError("info names these segment properties, but the file is missing")
        return _PropertiesFile(raw, SegmentProperties.from_bytes(raw))
    except DatasetError as error:
        warn(f"Showing no names from {_path(place)}: {error}")
        return None
