"""Find the volumes and images of a scene, and the dataset whose objects each volume holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.catalog import volume_format
from meshlod_tasks.view import Use, Warn
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.opening.objects import ObjectSlices
from meshlod_tasks.view.scene import MeshLayer, VolumeLayer, volume_name
from meshlod_tasks.view.slices.model import UnviewableError
from meshlod_tasks.view.slices.placed import image_slices
from meshlod_tasks.view.slices.reading import HowToRead, refusing


def volume_layers(
    choices: Choices, meshes: Sequence[MeshLayer], use: Use, warn: Warn
) -> Iterator[VolumeLayer]:
    """A volume belongs to the dataset that was built from it, or else to the next that has none yet."""
    owners = [ObjectSlices(layer, choices, use, warn) for layer in meshes]
    waiting, free = list(choices.volume), list(owners)
    for owner in owners:
        with refusing("--volume", ", ".join(waiting)):
            masks, taken = owner.of_masks(waiting)
        yield from masks
        for location in [each for each in waiting if each not in taken and owner.recorded.was_source(each)]:
            with refusing("--volume", location):
                yield owner.of_volume(location)
            taken.append(location)
        waiting = [location for location in waiting if location not in taken]
        free = [each for each in free if each is not owner or not taken]
    for location in waiting:
        with refusing("--volume", location):
            yield free.pop(0).of_volume(location) if free else owners[0].of_stranger(location)

    for owner in () if choices.no_volume else free:
        # A volume that was asked for must be shown, while a linked one may be left out.
        try:
            yield from owner.of_linked()
        except (UnviewableError, StorageError, InputError) as error:
            warn(f"Showing no slices: {error}.")
    for location in choices.image:
        with refusing("--image", location):
            slices = image_slices(location, _how_for_image(location, choices, owners[0]), warn)
        yield VolumeLayer(volume_name(location), "image", slices)


def _how_for_image(location: str, choices: Choices, first: ObjectSlices) -> HowToRead:
    """The labels' voxel size and unit also serve an image of their format, and one that gives none."""
    if not choices.volume and (choices.voxel_size or choices.unit or choices.frame is not None):
        return first.how_given(first.plain)
    plain = first.plain
    if first.recorded.was_source(location):
        like = first.recorded.how_built(None)
    else:
        like = first.how_for(choices.volume[0]) if choices.volume else plain
        with suppress(InputError):
            if not choices.volume or volume_format(location) != volume_format(choices.volume[0]):
                plain.open(location, image=True)
                return plain
    return replace(like, options=replace(plain.options, voxel_size=like.options.voxel_size))
