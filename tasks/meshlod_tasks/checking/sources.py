"""Find what a dataset is to be compared with, and read it as the build did."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from meshlod.config.keys import BuildConfig, load_config
from meshlod.config.settings import Settings
from meshlod.errors import InputError, MeshlodError
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.grouping.choosing import chosen_by
from meshlod.sources.grouping.model import Grouping
from meshlod.sources.grouping.preparing import prepare_objects
from meshlod.sources.grouping.regrouping import Regrouping
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.grouping.values import MaskVolume
from meshlod.sources.pieces import blocks
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store, open_store
from meshlod.storage.identity import Witness
from meshlod.verify.tallies import Yardstick
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.extracting.volumes import Setup
from meshlod_tasks.output.record import OBJECTS
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.collecting import array_as_volume, find_inputs, ready_containers, require_some
from meshlod_tasks.planning.counting import Selection
from meshlod_tasks.planning.folders import PieceFolders
from meshlod_tasks.planning.frames import error_in_voxels, voxels_to_nanometres
from meshlod_tasks.planning.indexing import PieceIndex, index_containers
from meshlod_tasks.planning.listing import list_files
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.objects import Handed, add_objects
from meshlod_tasks.planning.settling import settle
from meshlod_tasks.work.outcomes import Failure, Item


class SourceVolume(NamedTuple):
    volume: Volume
    grouping: Grouping
    """Without any choice of ids, since all that is published is measured."""
    yardstick: Yardstick

    @property
    def may_be_empty(self) -> bool:
        return isinstance(self.volume, MaskVolume)


class Sources(NamedTuple):
    settings: Settings
    selection: Selection
    """Which of the segments that volumes and pieces give should have a mesh."""
    items: dict[int, Item]
    """By id, the surfaces from files and Python objects."""
    indexes: list[PieceIndex]
    """Of `.frags` and extracted pieces."""
    volumes: list[SourceVolume]
    failures: list[Failure]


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
        locations = sort_locations(config.sources, config.voxels or config.masks, witness)
    array, settings = array_as_volume(handed, settle(config, locations, handed.array is not None, recorded))

    # All that is published is measured. The choice of ids only tells what may be absent.
    found, volumes = find_inputs(config, settings.for_workers(), locations, handed, array)
    found.selection = Selection(chosen_by(settings.volume), settings.volume.min_voxels)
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
    if not (volumes or indexes):
        require_some(found, config)
    setup, grouped = Setup.of(settings, found, workers, handed.mapping), []
    for volume, _ in volumes:
        earlier = StoredObjects.load(open_store(folders.store_for(volume.location).path(OBJECTS)))
        try:
            grouped.append(_with_objects(volume, setup, earlier, open_store(folders.temporary())))
        except InputError as error:
            found.fail_whole(volume.location, error)
    return Sources(settings, found.selection, found.items, indexes, grouped, found.failures)


def _with_objects(
    volume: Volume, setup: Setup, earlier: StoredObjects | None, scratch: Store
) -> SourceVolume:
    """A mapping or a table that is not given again is taken from what the build stored."""
    options, table = setup.settings.for_workers().volume, setup.inputs.table
    stored = earlier.grouping if earlier else Regrouping()
    recalled: dict[str, Any] = {}
    if stored.mapping and not (options.mapping or options.components or setup.mapping is not None):
        recalled |= {"mapping": stored.mapping, "keeps_unmapped": options.unmapped == "keep"}
    if stored.parents and options.parents and not (table or setup.hierarchy):
        recalled["parents"], options = stored.parents, replace(options, parents=False)
    if stored.whole and options.masks and not table:
        recalled["whole"] = stored.whole
    objects = prepare_objects(
        volume,
        options,
        table,
        scratch,
        setup.workers.spread,
        edge=blocks.BLOCK_VOXELS,
        mapping=setup.mapping,
        hierarchy=setup.hierarchy,
    )
    grouping = objects.grouping
    if recalled:
        grouping = replace(grouping if isinstance(grouping, Regrouping) else Regrouping(), **recalled)
    allowed = np.array(error_in_voxels(volume, setup.settings))
    return SourceVolume(
        objects.volume, grouping, Yardstick(voxels_to_nanometres(volume, setup.settings), allowed)
    )


def _recorded_settings(store: Store, workers: Workers) -> dict[str, Any]:
    try:
        record = Record.load(store)
    except MeshlodError:
        workers.progress.note("The build record cannot be read: give the build's unit and reading options.")
        return {}
    return record.settings if record else {}
