"""Slices that show a dataset's objects, also where those are not simply the labels of its volume."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from posixpath import basename

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.grouping.masks import find_masks
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.volumes.volume import Volume
from meshlod.units import NANOMETRES
from meshlod_tasks.view import Use, Warn
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.opening.groups import label_groups, wholes_of
from meshlod_tasks.view.opening.recorded import Recorded
from meshlod_tasks.view.scene import MeshLayer, VolumeLayer, volume_name
from meshlod_tasks.view.slices.converted import check_size
from meshlod_tasks.view.slices.model import Slices, UnviewableError
from meshlod_tasks.view.slices.painting import Painter, painted_masks
from meshlod_tasks.view.slices.placed import converted_slices, stored_slices
from meshlod_tasks.view.slices.precomputed import precomputed_slices
from meshlod_tasks.view.slices.reading import HowToRead
from meshlod_tasks.view.slices.regrouped import regrouped_scales

_MOST_ROWS_FOR_A_BUILD = 10**6  # More of a mapping would take longer to search than an update takes.
_NOT_AS_STORED = "the objects are made from its values, which only meshlod view and meshlod site can do"


class ObjectSlices:
    """We convert voxels to objects' ids where we can, so that a click on a slice also fetches the mesh.

    Otherwise the viewer is told which labels to join.
    """

    def __init__(self, meshes: MeshLayer, choices: Choices, use: Use, warn: Warn) -> None:
        self._meshes, self._choices, self._use, self._warn = meshes, choices, use, warn
        self._shown, self._sizes = meshes.shown, meshes.shown.listed.voxels
        self.recorded = Recorded(self._shown.dataset.store, warn)
        self.plain = HowToRead(mesh_axes=self._shown.info.get("anatomical_axes"))

    def how_given(self, how: HowToRead) -> HowToRead:
        choices, options = self._choices, how.options
        frame = options.frame if choices.frame is None else choices.frame
        options = replace(options, voxel_size=choices.voxel_size or options.voxel_size, frame=frame)
        return replace(how, options=options, unit=choices.unit or how.unit)

    def how_for(self, location: str) -> HowToRead:
        """As the build read this volume, unless the user says otherwise."""
        return self.how_given(
            self.recorded.how_built(None) if self.recorded.was_source(location) else self.plain
        )

    def of_stranger(self, location: str) -> VolumeLayer:
        """A volume that belongs to no dataset."""
        slices = stored_slices(location, self.how_given(self.plain), Painter(self._sizes, {}), self._warn)
        return VolumeLayer(volume_name(location), "volume", slices)

    def of_linked(self) -> Iterator[VolumeLayer]:
        if linked := self._shown.linked:
            yield replace(self.of_volume(linked[0].url, precomputed_slices(*linked)), linked=True)

    def of_volume(self, location: str, stored: Slices | None = None) -> VolumeLayer:
        meshes, objects = self._meshes, self.recorded.objects(location)
        wholes = wholes_of(self._shown.ancestors, objects.parents if objects else {}, meshes.selected)
        painter = Painter(self._sizes, wholes)
        is_regrouped = bool(wholes or (objects and (objects.rows or objects.changes_values)))

        def layer(slices: Slices, groups: dict[int, list[int]] | None = None) -> VolumeLayer:
            return VolumeLayer(volume_name(location), "volume", slices, meshes.folder, groups=groups)

        how = self.how_for(location) if stored is None else self.plain
        if is_regrouped and self._use != "link" and not (stored and stored.is_image and not objects):
            with suppress(UnviewableError):
                built = self.how_given(self.recorded.how_built(objects)) if objects else how
                return layer(converted_slices(_with_ids(built.open(location), objects), painter))
        stored = stored or stored_slices(location, how, Painter(self._sizes, {}), self._warn)
        if stored.is_image or not is_regrouped:
            if not (stored.is_image or self.recorded.was_source(location)) and self.recorded.regroups():
                self._warn(f"The slices show the values of {location}: no volume of that name was grouped.")
            return layer(stored)
        if objects and objects.changes_values:
            if self._use == "link":
                return layer(replace(stored, unlinkable=f"{location}: {_NOT_AS_STORED}"))
            self._warn(f"The slices show the values of {location}, which is too large to turn into objects.")
            return replace(layer(stored), owner=None)
        if self._use == "view" and stored.scheme == "precomputed":

            def open_scale(mip: int) -> Volume:
                options = replace(self.plain.options, mip=mip, force_labels=True)
                return _with_ids(HowToRead(options).open(location), objects)

            return layer(regrouped_scales(stored, open_scale, painter))
        if len(self._shown.bounds) and objects and objects.rows > _MOST_ROWS_FOR_A_BUILD:
            self._warn("The link's slices show single labels; meshlod link joins those of the selection.")
            return layer(stored, {})
        return layer(stored, label_groups(objects, wholes, meshes.selected, self._warn))

    def of_masks(self, locations: Sequence[str]) -> tuple[list[VolumeLayer], list[str]]:
        """A layer for each grid that this dataset's masks lie on, and those of `locations` that hold them."""
        if not (locations and self.recorded.settings and self.recorded.settings.volume.masks):
            return [], []
        how, taken = self.how_given(self.recorded.how_built(None)), []
        grids: dict[tuple[object, ...], dict[int, Volume]] = defaultdict(dict)
        seen: Counter[str] = Counter()
        for location in locations:
            masks, found = find_masks(
                [location], lambda at, options: how.with_options(options).open(at), how.options
            )
            for path, cause in found.failed:
                if self.recorded.was_source(path):
                    raise InputError(f"{path}: {cause}")
            for mask in masks:
                objects = self.recorded.objects(mask.location, seen[name := basename(mask.location)])
                seen[name] += 1
                if objects and objects.grouping.whole:
                    grids[mask.shape, mask.affine.tobytes(), mask.unit][objects.grouping.whole] = mask
                    taken.append(location)
        if taken and self._use == "link":
            self._warn(
                "The link shows no slices of the masks, which only meshlod view and meshlod site can do."
            )
            return [], taken
        layers = []
        for same_grid in sorted(grids.values(), key=_coarseness):
            check_size(first := next(iter(same_grid.values())))
            slices = converted_slices(first, painted_masks(same_grid, self._sizes), len(same_grid))
            layers.append(VolumeLayer(volume_name(taken[0]), "volume", slices, self._meshes.folder))
        return layers, taken


def _coarseness(masks: dict[int, Volume]) -> float:
    """The scene's first grid sets the viewer's steps, so that should be the finest."""
    mask = next(iter(masks.values()))
    return abs(np.linalg.det(mask.affine[:, :3] * NANOMETRES[mask.unit]))


def _with_ids(volume: Volume, objects: StoredObjects | None) -> Volume:
    return objects.volume_of(volume) if objects else volume
