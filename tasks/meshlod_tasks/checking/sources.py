"""Find what a dataset is to be compared with, and read it as the build did."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from meshlod.config.keys import BuildConfig, load_config
from meshlod.config.settings import Settings
from meshlod.errors import InputError, MeshlodError
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store
from meshlod.storage.identity import Witness
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.collecting import array_as_volume, find_files, find_segments, require_some
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.objects import Handed, add_objects
from meshlod_tasks.planning.pieces import Shelf
from meshlod_tasks.planning.settling import settle
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.work.outcomes import Failure, Item


@dataclass
class Sources:
    settings: Settings = field(default_factory=Settings)
    items: dict[int, Item] = field(default_factory=dict)
    """By id, the surfaces: from files, Python objects, `.frags` and extracted pieces."""
    volumes: list[Volume] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def find_sources(
    path: str | None,
    overrides: Mapping[str, Any],
    handed: Handed,
    store: Store,
    workers: Workers,
    scratch: str,
) -> Sources:
    """`path` is the config file, and `store` the dataset. Only the folder `scratch` is written to."""
    recorded, config = _recorded_settings(store, workers), load_config(path, overrides)
    # What neither the flags nor the config say is as the build had it.
    unset = BuildConfig.model_fields.keys() - config.model_fields_set
    kept = {key: value for key, value in recorded.items() if key in unset}
    config = load_config(path, {**kept, **overrides, "output": store.url})
    with Witness(store, write=False) as witness:
        locations = sort_locations(config.sources, config.voxels, witness)
    array, settings = array_as_volume(handed, settle(config, locations, handed.array is not None, recorded))

    found = find_files(config, settings, locations, handed.table)
    if handed.meshes is not None:
        add_objects(found, handed.meshes, Workspace(scratch, "meshes", token=""), ())
    folders = iter(range(len(config.sources)))
    shelf = Shelf(store, temporary=lambda: f"{scratch}/index-{next(folders)}")
    find_segments(found, settings, replace(locations, volumes=[]), shelf, workers, {})
    sources = Sources(settings, found.items, [array] if array else [], found.failures)
    for location in locations.volumes:
        try:
            volume = settings.open_volume(location)
            sources.volumes.append(volume)
        except InputError as error:
            found.failures.append(Failure.of(location, error))
    if not sources.volumes:
        require_some(found, config)
    return sources


def _recorded_settings(store: Store, workers: Workers) -> dict[str, Any]:
    try:
        record = Record.load(store)
    except MeshlodError:
        workers.progress.note("The build record cannot be read: give the build's unit and reading options.")
        return {}
    return record.settings if record else {}
