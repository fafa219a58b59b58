"""Find all of a run's sources, whatever their kind. This reads no voxel, and no mesh that it need not."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.sources import discover
from meshlod.sources.grouping.choosing import chosen_by
from meshlod.sources.grouping.values import MaskVolume
from meshlod.sources.model import Discovery
from meshlod.sources.pieces.extraction import Extraction
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store, open_store
from meshlod_tasks.output.record import OBJECTS
from meshlod_tasks.planning.counting import Selection
from meshlod_tasks.planning.folders import extracted_blocks
from meshlod_tasks.planning.indexing import Containers
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.locations import Locations
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Failure

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig


class FoundVolume(NamedTuple):
    volume: Volume
    reopen: Callable[[], Volume] | None = None
    """Gives it as it is by then. An array from Python has none."""


def find_inputs(
    config: "BuildConfig", settings: Settings, locations: Locations, handed: Handed, array: Volume | None
) -> tuple[Inputs, list[FoundVolume]]:
    """Reads the table, lists folders and opens volumes."""
    chosen = chosen_by(settings.volume)
    inputs = Inputs(selection=Selection(chosen, settings.volume.min_voxels), notes=list(locations.notes))
    inputs.partial = chosen is not None or any(extraction.chosen for _, extraction in locations.extractions)
    if (given := config.table if handed.table is None else handed.table) is not None:
        from meshlod.sources.finding.table import read_table

        inputs.table = read_table(given, config.table_encoding, config.table_options())
    # With `parents`, a hierarchy has a use besides colouring graphs.
    is_for_volumes = settings.volume.parents and not locations.surfaces
    reading = replace(settings.reading, hierarchy=None) if is_for_volumes else settings.reading
    has_masks = settings.volume.masks and not locations.extractions
    if has_masks and not array:
        found, volumes = _masks(config, settings, locations, inputs)
    else:
        found = discover(locations.surfaces, reading, exclude=config.output)
        # A header and its voxel file, such as `x.dim` and `x.ima`, are one volume.
        volumes = list({one.volume.location: one for one in _opened(found, locations, settings)}.values())
    for some in (locations.found, found):
        inputs.files += some.sources
        inputs.skipped += some.skipped
        inputs.failures += [Failure.of(path, reason) for path, reason in some.failed]
        inputs.listed.update(some.properties)
        inputs.warnings += some.warnings
        inputs.empty += some.empty
    inputs.complete = not inputs.failures
    if inputs.table and (inputs.files or (has_masks and not array)):
        inputs.files = list(inputs.table.assign(inputs.files))
    if array:
        volumes += map(FoundVolume, _array_masks(config, handed, array) if has_masks else [array])
    if has_masks and chosen and volumes:
        ids = np.array([one.volume.id for one in volumes if isinstance(one.volume, MaskVolume)], np.uint64)
        if not (volumes := list(compress(volumes, chosen(ids)))):
            raise ConfigError(f"none of the masks is chosen; they have ids such as {ids[0]}")
    for store, extraction in locations.extractions:
        _check_grouping(store, extraction, settings, inputs, handed)
    return inputs, volumes


def ready_containers(inputs: Inputs, locations: Locations) -> list[Containers]:
    """Those of extracted pieces and of `.frags`, which need no meshing."""
    ready = []
    for store, extraction in locations.extractions:
        ready.append(
            Containers(PieceSet(store.url, store.url, extraction.frame), extracted_blocks(store, extraction))
        )
        inputs.notes += [f"{store.url}: {note}" for note in extraction.notes]
        inputs.listed.update(extraction.properties)
    for store, entries in locations.frags.values():
        ready.append(Containers(PieceSet(store.url, store.url, None), list(dict.fromkeys(entries))))
    return ready


def require_some(inputs: Inputs, config: "BuildConfig") -> None:
    if inputs.items or inputs.pieced or inputs.failures or inputs.unknown:
        return
    message = f"found no meshes in {', '.join(config.sources) or 'what was given'}"
    if skipped := inputs.skipped + inputs.left_out:
        path, reason = max(skipped, key=lambda item: "SOURCE" in item[1])  # One with a cure, if any.
        count = counted(len(inputs.skipped) + inputs.left_out_count, "input")
        message += f"; skipped {count}, such as {path}: {reason}"
    raise ConfigError("\n".join([message, *inputs.warnings[:5]]))


def array_as_volume(handed: Handed, settings: Settings) -> tuple[Volume | None, Settings]:
    """Open an array from Python. Without a `voxel_size` the key `affine` belongs to the array, so it is taken
    out of the settings that are returned."""
    if handed.array is None:
        return None, settings
    from meshlod.sources.volumes.catalog import array_volume

    placement, affine = settings.placement, None
    if placement.affine and not settings.volume.voxel_size:
        affine, placement = np.reshape(placement.affine, (3, 4)), replace(placement, affine=None)
    size = settings.volume.voxel_size or None
    try:
        volume = array_volume(handed.array, size, affine, placement.unit, settings.volume)
    except InputError as error:
        raise ConfigError(str(error)) from None
    return volume, replace(settings, placement=placement)


def _opened(found: Discovery, locations: Locations, settings: Settings) -> Iterator[FoundVolume]:
    for location in locations.volumes:
        try:
            yield FoundVolume(settings.open_volume(location), partial(settings.open_volume, location))
        except InputError as error:
            found.failed.append((location, str(error)))


def _masks(
    config: "BuildConfig", settings: Settings, locations: Locations, inputs: Inputs
) -> tuple[Discovery, list[FoundVolume]]:
    from meshlod.sources.grouping.masks import find_masks, reopen_mask

    def opened(location: str, options: VolumeOptions) -> Volume:
        return replace(settings, volume=options).open_volume(location)

    sources = [*locations.volumes, *locations.surfaces]
    masks, found = find_masks(sources, opened, settings.volume, inputs.table, settings.reading, config.output)
    return found, [FoundVolume(mask, partial(reopen_mask, mask, opened)) for mask in masks]


def _array_masks(config: "BuildConfig", handed: Handed, array: Volume) -> list[Volume]:
    """An array has no name, so its frames are just numbered."""
    settings, masks = config.settings(), list[Volume]()
    for frame in range(array.frames) if settings.volume.frame is None else [settings.volume.frame]:
        options = replace(settings.volume, frame=frame)
        volume, _ = array_as_volume(handed, replace(settings, volume=options))
        assert volume
        masks.append(MaskVolume(volume, options, frame + 1, None))
    return masks


def _check_grouping(
    store: Store, extraction: Extraction, settings: Settings, inputs: Inputs, handed: Handed
) -> None:
    """Pieces are grouped as they are extracted, so a mapping or a hierarchy given now must be that one."""
    mapping = settings.volume.mapping if handed.mapping is None else handed.mapping
    hierarchy = inputs.table if settings.volume.parents and not settings.reading.hierarchy else None
    if mapping is None and not (hierarchy and hierarchy.tree.has_parents):
        return
    from meshlod.sources.grouping.comparing import other_grouping

    if what := other_grouping(open_store(store.path(OBJECTS)), mapping, hierarchy, extraction.properties):
        raise ConfigError(
            f"{store.url} was not extracted with this {what}. Run `meshlod extract` again with it, for every "
            "part; only the blocks in which the objects differ are then meshed."
        )
