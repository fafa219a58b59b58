"""Find what a dataset is to be compared with, and read it as the build did."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from meshlod.config.keys import BuildConfig, load_config
from meshlod.config.settings import Settings
from meshlod.errors import InputError, MeshlodError
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store
from meshlod.storage.identity import Witness
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.record.layout import Layout, Record
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.collecting import array_as_volume, find_inputs, ready_containers, require_some
from meshlod_tasks.planning.counting import count_segments
from meshlod_tasks.planning.folders import PieceFolders
from meshlod_tasks.planning.indexing import index_containers
from meshlod_tasks.planning.listing import list_files
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.objects import Handed, add_objects
from meshlod_tasks.planning.plan import Intent, make_plan
from meshlod_tasks.planning.settling import settle
from meshlod_tasks.work.outcomes import Failure, Item, Lot


@dataclass
class Sources:
    settings: Settings = field(default_factory=Settings)
    items: dict[int, Item] = field(default_factory=dict)
    """By id, the surfaces: from files and Python objects."""
    volumes: list[Volume] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    lots: list[Lot] = field(default_factory=list)
    """The segments of `.frags` and extracted pieces."""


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

    found, volumes = find_inputs(config, settings, locations, handed, array)
    workspace = Workspace(scratch, "meshes", token="")
    if handed.meshes is not None:
        add_objects(found, handed.meshes, workspace, ())
    list_files(found, settings.reading, (), workers)
    found.refuse_clashes()

    folders, indexes = PieceFolders(store, None, lambda: tempfile.mkdtemp(dir=scratch)), []
    ready = ready_containers(found, locations)
    for one, index in zip(
        ready, index_containers(ready, Sharding(), folders, workers, anew=True), strict=True
    ):
        found.fail_whole(one.source.path, index) if isinstance(index, InputError) else indexes.append(index)
    found.pieced = sum(count.wanted for count in count_segments(indexes, found.selection, workers))
    if not volumes:
        require_some(found, config)
    # Against an empty destination every segment is due.
    layout = Layout(True, Sharding(max((index.bins.shard_bits for index in indexes), default=0)))
    plan = make_plan(
        found, indexes, Destination(store), Intent(Record({}, layout), False, workspace), workers
    )
    return Sources(settings, found.items, [one.volume for one in volumes], found.failures, plan.found.lots)


def _recorded_settings(store: Store, workers: Workers) -> dict[str, Any]:
    try:
        record = Record.load(store)
    except MeshlodError:
        workers.progress.note("The build record cannot be read: give the build's unit and reading options.")
        return {}
    return record.settings if record else {}
