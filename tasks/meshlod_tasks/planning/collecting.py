"""Find the segments of all of a run's sources, whatever their kind."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.sources import discover
from meshlod.sources.model import Segment
from meshlod.sources.volumes.volume import Volume
from meshlod_tasks.planning import pieces
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.listing import list_files
from meshlod_tasks.planning.locations import Locations
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Failure

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig


def find_files(
    config: "BuildConfig", settings: Settings, locations: Locations, table: object = None
) -> Inputs:
    """Reads the table and lists folders, but no mesh or voxel. `table` takes the place of the config's."""
    inputs = Inputs(notes=list(locations.notes))
    for found in (locations.found, discover(locations.surfaces, settings.reading, exclude=config.output)):
        inputs.files += found.sources
        inputs.skipped += found.skipped
        inputs.failures += [Failure.of(path, reason) for path, reason in found.failed]
        inputs.listed.update(found.properties)
        inputs.warnings += found.warnings
        inputs.empty += found.empty
    inputs.complete = not inputs.failures
    if (given := config.table if table is None else table) is not None:
        from meshlod.sources.finding.table import read_table

        inputs.table = read_table(given, config.table_encoding, config.table_options())
        if inputs.files:
            inputs.files = list(inputs.table.assign(inputs.files))
    return inputs


def find_segments(
    inputs: Inputs,
    settings: Settings,
    locations: Locations,
    shelf: pieces.Shelf,
    workers: Workers,
    listings: dict[int, list[Segment]],
    array: Volume | None = None,
) -> None:
    """Fill `inputs.items`. `listings` has, by fingerprint, the segments of files that need not be read."""
    # A header and its voxel file, such as `x.dim` and `x.ima`, are one volume.
    opened = {volume.location: volume for volume in _opened(inputs, locations, settings)}
    volumes = [*opened.values(), *([array] if array else [])]
    list_files(inputs, settings.reading, listings, workers)
    inputs.refuse_clashes()
    for store, extraction in locations.extractions:
        pieces.add_extraction(inputs, store, extraction, settings, shelf, workers)
    for frags in locations.frags.values():
        pieces.add_frags(inputs, frags, settings, shelf, workers)
    for volume in volumes:
        pieces.add_volume(inputs, volume, settings, shelf, workers)
    inputs.refuse_clashes()


def require_some(inputs: Inputs, config: "BuildConfig") -> None:
    if inputs.items or inputs.failures or inputs.unknown:
        return
    message = f"found no meshes in {', '.join(config.sources) or 'what was given'}"
    if inputs.skipped:
        path, reason = max(inputs.skipped, key=lambda item: "SOURCE" in item[1])  # One with a cure, if any.
        message += f"; skipped {counted(len(inputs.skipped), 'input')}, such as {path}: {reason}"
    raise ConfigError("\n".join([message, *inputs.warnings[:5]]))


def array_as_volume(handed: Handed, settings: Settings) -> tuple[Volume | None, Settings]:
    """Open an array from Python. Without a `voxel_size` the key `affine` belongs to the array, so it is taken
    out of the settings that are returned."""
    if handed.array is None:
        return None, settings
    import numpy as np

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


def _opened(inputs: Inputs, locations: Locations, settings: Settings) -> Iterator[Volume]:
    for location in locations.volumes:
        try:
            yield settings.open_volume(location)
        except InputError as error:
            inputs.failures.append(Failure.of(location, error))
            inputs.complete = False
