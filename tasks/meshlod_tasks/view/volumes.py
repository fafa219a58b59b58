"""Find the volumes and images of a scene, and the dataset whose objects each volume holds."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from meshlod.errors import ConfigError, InputError, StorageError
from meshlod.sources.volumes.catalog import volume_format
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.storage import locate, open_store
from meshlod_tasks.view import Warn
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.scene import MeshLayer, VolumeLayer
from meshlod_tasks.view.selection import parts_of
from meshlod_tasks.view.slices.model import Slices, UndecodableError, UnviewableError
from meshlod_tasks.view.slices.painting import Painter
from meshlod_tasks.view.slices.placed import converted_slices, placed_slices
from meshlod_tasks.view.slices.precomputed import precomputed_slices, read_volume_info
from meshlod_tasks.view.slices.reading import HowToRead, contrast_of, holds_labels, refusing


@dataclass
class VolumeFinder:
    choices: Choices
    meshes: Sequence[MeshLayer]
    converting: bool
    """Whether we hand the viewer the voxels, and so can convert them. For a link we do not."""
    warn: Warn

    def layers(self) -> Iterator[VolumeLayer]:
        """The n-th volume belongs to the n-th dataset, and takes the place of its linked volume."""
        choices = self.choices
        for place, location in enumerate(choices.volume):
            with refusing("--volume", location):
                yield self._labels(location, self.meshes[place] if place < len(self.meshes) else None)
        for owner in self.meshes[len(choices.volume) :]:
            if owner.shown.linked and not choices.no_volume:
                # A volume that was asked for must be shown, while a linked one may be left out.
                try:
                    yield self._linked(owner)
                except (UnviewableError, StorageError, InputError) as error:
                    self.warn(f"Showing no slices: {error}.")
        for location in choices.image:
            with refusing("--image", location):
                yield self._image(location, self._how_for_image(location), "image")

    def _linked(self, owner: MeshLayer) -> VolumeLayer:
        assert owner.shown.linked
        store, info = owner.shown.linked
        layer = VolumeLayer(_name(store.url), "volume", precomputed_slices(store, info), owner.folder, True)
        return layer if layer.slices.is_image else self._as_objects(layer, store.url, HowToRead(), owner)

    def _labels(self, location: str, owner: MeshLayer | None) -> VolumeLayer:
        how = self._how(owner or self.meshes[0], described=True)
        slices = _as_precomputed("--volume", location, how)
        if slices.is_image if slices else not holds_labels(location, how):
            return self._image(location, how, "volume")
        if slices is None:
            volume = how.open(location)
            sizes = (owner or self.meshes[0]).shown.listed.voxels
            slices = placed_slices(volume, how.options.frame, Painter([volume], sizes, {}))
            if slices.is_image:
                return self._image(location, how, "volume")
        layer = VolumeLayer(_name(location), "volume", slices, owner and owner.folder)
        return self._as_objects(layer, location, how, owner) if owner else layer

    def _as_objects(self, layer: VolumeLayer, location: str, how: HowToRead, owner: MeshLayer) -> VolumeLayer:
        """Converted voxels hold the objects' own ids, so that a click on a slice also fetches the mesh."""
        if not (parts := parts_of(owner.shown.ancestors, owner.selected)):
            return layer
        if self.converting:
            with suppress(UnviewableError):
                wholes = {part: whole for whole in parts for part in parts[whole]}
                volume = how.open(location)
                painter = Painter([volume], owner.shown.listed.voxels, wholes)
                return replace(layer, slices=converted_slices(volume, painter))
        return replace(layer, groups={whole: [whole, *parts.get(whole, ())] for whole in owner.selected})

    def _image(self, location: str, how: HowToRead, folder: str) -> VolumeLayer:
        slices = _as_precomputed(f"--{folder}", location, how)
        try:
            image = how.open(location, image=True)
            contrast = contrast_of(image)
            slices = slices or placed_slices(image, how.options.frame, None)
        except (InputError, ConfigError) as error:
            if slices is None:
                raise
            self.warn(f"Leaving the contrast of {location} to the viewer: {error}")
            contrast = None
        if slices.converted and image.frames > 1 and how.options.frame is None:
            self.warn(f"Showing the first of the {image.frames:,} frames or channels of {location}.")
        return VolumeLayer(_name(location), folder, replace(slices, is_image=True, contrast=contrast))

    def _how(self, meshes: MeshLayer, described: bool) -> HowToRead:
        choices = self.choices if described else Choices()
        options = VolumeOptions(voxel_size=choices.voxel_size, frame=choices.frame)
        return HowToRead(options, choices.unit, mesh_axes=meshes.shown.info.get("anatomical_axes"))

    def _how_for_image(self, location: str) -> HowToRead:
        """Beside a volume, the voxel size and unit are for an image of its format, or one that gives none."""
        plain, described = (self._how(self.meshes[0], each) for each in (False, True))
        if plain == described or not self.choices.volume:
            return described
        with suppress(InputError):
            if volume_format(location) != volume_format(self.choices.volume[0]):
                plain.open(location, image=True)
                return plain
        return replace(described, options=replace(described.options, frame=None))


def _as_precomputed(flag: str, location: str, how: HowToRead) -> Slices | None:
    """None unless it is a precomputed volume that the viewer can be given as it is."""
    store = open_store(location)
    if store.folder and not store.folder.exists() and volume_format(location) is None:
        raise ConfigError(f"{flag}: {store.url} does not exist")
    if (
        how.keeps_precomputed
        and volume_format(location) == "precomputed"
        and (info := read_volume_info(store))
    ):
        with suppress(UndecodableError):
            return precomputed_slices(store, info)
    return None


def _name(location: str) -> str:
    name = locate(open_store(location).url)[1].removesuffix(".gz")
    return os.path.splitext(name)[0].removesuffix(".ome") or "volume"
