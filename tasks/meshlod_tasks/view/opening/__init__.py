"""Read all that `view`, `link` and `site` need to know in order to open on what the user chose."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from meshlod.dataset.reader import AmbiguousError, NotFoundError
from meshlod.errors import ConfigError
from meshlod.storage import locate
from meshlod_tasks.view import State, Use, Warn
from meshlod_tasks.view.anatomy import Anatomy
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.datasets import ShownDataset
from meshlod_tasks.view.opening.colours import more_colours, segment_colours
from meshlod_tasks.view.opening.selection import select
from meshlod_tasks.view.scene import MeshLayer, Scene, VolumeLayer
from meshlod_tasks.view.start import read_start, selected_in

_LISTED_FIRST = 50
_CURE_IF_LINKED = "If their sources are in its voxel indices, build again with --unit voxel --rebuild."
_CURE_IF_NAMED = "If the build had --voxel-size or --unit for this volume, give the same here."


def open_scene(choices: Choices, use: Use, warn: Warn, bounds: Sequence[float] = ()) -> Scene:
    """`bounds`, the least and greatest x, y and z of a dataset just built, save reading its meshes."""
    if (choices.voxel_size or choices.unit or choices.frame) and not (choices.volume or choices.image):
        raise ConfigError(
            "--voxel-size, --unit and --frame describe a volume; name it with --volume or --image"
        )
    start = read_start(choices.start_state) if choices.start_state else None
    datasets = [ShownDataset.open(location, warn, bounds) for location in choices.datasets]
    names = _unique(_layer_names(datasets))
    meshes = tuple(_mesh_layers(dict(zip(names, datasets, strict=True)), choices, start, warn))

    found: list[VolumeLayer] = []
    if choices.volume or choices.image or (any(shown.linked for shown in datasets) and not choices.no_volume):
        from meshlod_tasks.view.opening.volumes import volume_layers  # The readers are slow to import.

        found = list(volume_layers(choices, meshes, use, warn))
    # The viewer would colour joined labels by another id than their mesh.
    joined = {layer.owner for layer in found if layer.groups}
    meshes = tuple(
        replace(layer, colours=more_colours(layer.colours, layer.selected))
        if layer.folder in joined
        else layer
        for layer in meshes
    )
    folders = _unique([layer.folder for layer in found], "")
    own_names = (layer.name + (" image" if layer.slices.is_image else " slices") for layer in found)
    volume_names = _unique([*names, *own_names])[len(names) :]
    volumes = [
        replace(layer, name=name, folder=folder)
        for layer, name, folder in zip(found, volume_names, folders, strict=True)
    ]
    for volume in volumes:
        _warn_if_apart(volume, meshes, warn)
    volumes.sort(key=lambda layer: layer.slices.is_image)
    return Scene(choices, meshes, tuple(volumes), _anatomy(meshes, volumes, choices.orientation, warn), start)


def _mesh_layers(
    datasets: dict[str, ShownDataset], choices: Choices, start: State | None, warn: Warn
) -> Iterator[MeshLayer]:
    named = _find_all(choices.segment, datasets)
    outlined = _find_all(() if choices.outline == ("none",) else choices.outline, datasets)
    folders = _unique(["data"] * len(datasets), "")
    for place, (name, shown) in enumerate(datasets.items()):
        asked = named[name] if choices.segment else selected_in(start, name)
        shown.named = [*(asked or ()), *outlined[name]]
        shells = outlined[name] if choices.outline else None
        selection = select(shown, asked, shells, choices.max_segments, warn)
        colours = segment_colours(shown.listed, selection.selected, warn, place)
        labels = shown.listed.among([*selection.selected, *shown.listed.ids[:_LISTED_FIRST].tolist()]).labels
        yield MeshLayer(name, folders[place], shown, *selection[:2], colours, labels, selection.bulks)


def _find_all(texts: Sequence[str], datasets: dict[str, ShownDataset]) -> dict[str, list[int]]:
    """By layer. A text with commas is a list, unless it is a name, as in "Primary motor area, Layer 1"."""
    found: dict[str, dict[int, None]] = {name: {} for name in datasets}
    for text in texts:
        try:
            matches = _find(text, datasets)
        except NotFoundError as error:
            if "," not in text or isinstance(error, AmbiguousError):
                raise
            matches = [match for part in text.split(",") if part for match in _find(part.strip(), datasets)]
        for name, segment in matches:
            found[name][segment] = None
    return {name: list(ids) for name, ids in found.items()}


def _find(text: str, datasets: dict[str, ShownDataset]) -> list[tuple[str, int]]:
    """The segment in each dataset that has it, or in the one that `LAYER:` before it names."""
    matches, errors = [], []
    for name, shown in datasets.items():
        if len(datasets) > 1 and text.startswith(f"{name}:"):
            with suppress(NotFoundError):
                return [(name, shown.find(text.removeprefix(f"{name}:")))]
        try:
            matches.append((name, shown.find(text)))
        except AmbiguousError:
            raise
        except NotFoundError as error:
            errors.append(str(error))
    if not matches:
        raise NotFoundError("\n".join(errors))
    return matches


def _layer_names(datasets: Sequence[ShownDataset]) -> list[str]:
    """The folders' names, each with its parent's where they are alike, as in `a/mesh` and `b/mesh`."""
    places = [locate((shown.linked[0] if shown.linked else shown.dataset.store).url) for shown in datasets]
    uses = Counter(name for _, name in places)
    return [f"{locate(parent.url)[1]}/" * (uses[name] > 1) + (name or "meshes") for parent, name in places]


def _unique(names: Sequence[str], gap: str = " ") -> list[str]:
    """Those that repeat are numbered from 2."""
    taken: list[str] = []
    for name in names:
        spellings = (f"{name}{gap}{number}" if number > 1 else name for number in count(1))
        taken.append(next(spelling for spelling in spellings if spelling not in taken))
    return taken


def _anatomy(
    meshes: Sequence[MeshLayer], volumes: Sequence[VolumeLayer], side: str | None, warn: Warn
) -> Anatomy | None:
    of_meshes = [layer.shown.info.get("anatomical_axes") for layer in meshes]
    of_volumes = [layer.slices.axes for layer in volumes]
    known = list(
        dict.fromkeys(axes.upper() for axes in [*of_meshes, *of_volumes] if axes and Anatomy.of(axes))
    )
    if len(known) > 1:
        warn(f"The layers' axes point in different directions ({' and '.join(known)}); check the fit.")
    if side and not known:
        raise ConfigError(
            f"--orientation {side}: the anatomical directions are unknown, since neither the sources of "
            f"{meshes[0].shown.dataset.store.url} nor a volume of the scene gave any. If you know where x, y "
            'and z point, add that to its info, as in "anatomical_axes": "RAS"; or turn the scene by hand '
            "and give its link as --start-state."
        )
    return Anatomy.of(known[0]) if known else None


def _warn_if_apart(volume: VolumeLayer, meshes: Sequence[MeshLayer], warn: Warn) -> None:
    low, high = volume.slices.bounds
    layers = (layer for layer in meshes if volume.owner in (None, layer.folder))
    points = [bulk.points for layer in layers for bulk in layer.bulks.values()]
    if points and not any(np.all((each.min(axis=0) < high) & (each.max(axis=0) > low)) for each in points):
        cure = _CURE_IF_LINKED if volume.linked else _CURE_IF_NAMED
        warn(f"The meshes lie outside {volume.slices.store.url}. {cure}")
