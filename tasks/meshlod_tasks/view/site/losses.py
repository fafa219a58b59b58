"""Find what a site still holds and its sources have lost, since the site's copy may be the only one left."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from meshlod.dataset import Dataset, open_dataset
from meshlod.errors import DatasetError, MeshlodError
from meshlod.precomputed.columns import contains
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.view.scene import MeshLayer, Scene, VolumeLayer
from meshlod_tasks.view.site.folder import PlannedFile, SiteFolder

_MOST_SAMPLED = 50_000


def losses(scene: Scene, site: SiteFolder, files: Mapping[str, PlannedFile]) -> Iterator[str]:
    """A sentence for each source that can no longer give what writing `files` would take from the site."""
    leaving = {name for name in site.names() if name not in files or not site.is_current(name, files[name])}
    folders = sorted({name.partition("/")[0] for name in leaving if name.startswith("data")})
    held = {folder: _ids_in(site, folder) for folder in folders}
    for meshes in scene.meshes if held else ():
        yield from _of_meshes(meshes, held, _within(meshes.folder, leaving), _within(meshes.folder, files))
    for volume in scene.volumes:
        yield from _of_volume(volume, site, files)


def absent_file(layer: MeshLayer, files: Collection[str]) -> str | None:
    """A file that the dataset's own list calls for, and that is not among the site's `files`."""
    promised = layer.shown.promised
    sample = [] if promised is None else promised[:: len(promised) // _MOST_SAMPLED + 1].tolist()
    names = (_file_of(layer.shown.dataset, segment) for segment in sample)
    return next((name for name in names if f"{layer.folder}/{name}" not in files), None)


def _file_of(dataset: Dataset, segment: int) -> str:
    sharding = dataset.info.sharding
    return sharding.file_name(sharding.locate(segment)[0]) if sharding else f"{segment}.index"


def _of_meshes(
    layer: MeshLayer, held: dict[str, np.ndarray], leaving: set[str], coming: set[str]
) -> Iterator[str]:
    shown, dataset = layer.shown, layer.shown.dataset
    url = dataset.store.url
    if shown.damage and "segment_properties/info" in leaving:
        yield f"the names of {url} cannot be read ({shown.damage})"
    if dataset.files.listable and (closed := (leaving - coming) & dataset.files.names()):
        yield f"{dataset.store.path(min(closed))} cannot be read"
    try:
        present = np.sort(dataset.id_array())
        # A segment that was removed on purpose has also left the list. Without a list we cannot tell.
        for folder, ids in held.items():
            if shown.promised is not None:
                ids = ids[contains(shown.promised, ids)]
            elif folder != layer.folder:
                continue
            if len(lost := ids[~contains(present, ids)]):
                name = _file_of(dataset, int(lost[0]))
                yield f"{url} has lost {counted(len(lost), 'segment')}, such as {lost[0]} of {name}"
            if not dataset.info.sharding:  # A manifest may outlive its fragments.
                touched = (key for key in map(int, ids) if {str(key), f"{key}.index"} & leaving)
                for segment in touched if not len(lost) else ():
                    dataset.stored(segment)
    except DatasetError as error:
        yield str(error)


def _of_volume(layer: VolumeLayer, site: SiteFolder, files: Mapping[str, PlannedFile]) -> Iterator[str]:
    slices, folder = layer.slices, layer.folder
    pairs = [(_json(site.read(f"{folder}/{name}")), _json(raw)) for name, raw in slices.metadata.items()]
    if slices.converted:
        before, now = (each.get("attributes", {}).get("source_chunks", 0) for each in pairs[0])
        if now < before and pairs[0][0].get("shape") == pairs[0][1]["shape"]:
            yield f"{slices.store.url} has lost {before - now:,} of its {before:,} chunks or masks"
        return
    # Another volume that takes this one's place has other metadata.
    scales = slices.info.get("scales", ())
    if any(
        old and (old == new or any(each in scales for each in old.get("scales", ()))) for old, new in pairs
    ):
        lost = [
            name
            for name in _within(folder, site.names())
            if (file := files.get(f"{folder}/{name}")) is None
            or (not file.size and site.read(f"{folder}/{name}"))
        ]
        if lost:
            yield f"{slices.store.url} has lost {counted(len(lost), 'file')}, such as {min(lost)}"


def _ids_in(site: SiteFolder, folder: str) -> np.ndarray:
    """As many as can still be read, since the site may have been damaged too."""
    with suppress(MeshlodError):
        return np.fromiter(open_dataset(site.root / folder).layout.ids(lambda error: None), np.uint64)
    return np.empty(0, np.uint64)


def _within(folder: str, names: Collection[str]) -> set[str]:
    return {name.removeprefix(f"{folder}/") for name in names if name.startswith(f"{folder}/")}


def _json(raw: bytes | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(members := json.loads(raw or b""), dict):
            return members
    return {}
