"""The first step of a run: check the destination, claim it, and decide what to build."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

from meshlod.config.keys import BuildConfig
from meshlod.config.settings import Settings
from meshlod.errors import ConfigError
from meshlod.sources.model import Source
from meshlod.storage import Store, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.output.claim import Claim, exclusive
from meshlod_tasks.output.destination import Destination, Wanted, open_destination, probe
from meshlod_tasks.output.properties import Earlier, read_earlier
from meshlod_tasks.output.record import FOLDER
from meshlod_tasks.output.volume_link import VolumeLink, open_link
from meshlod_tasks.output.workspace import Workspace, open_workspace
from meshlod_tasks.planning.collecting import array_as_volume, find_files, find_segments, require_some
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.locations import Locations, sort_locations
from meshlod_tasks.planning.objects import Handed, add_objects
from meshlod_tasks.planning.pieces import Shelf
from meshlod_tasks.planning.plan import Plan, generation_of, make_plan
from meshlod_tasks.planning.settling import settle
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.running.parts import part_folder


@dataclass(frozen=True)
class Job:
    """A planned run. Its claim on the destination lasts as long as the `with` block that gave it."""

    config: BuildConfig
    settings: Settings
    part: tuple[int, int] | None
    """Which part to build, of how many. None for a whole build and for `finalize`."""
    inputs: Inputs
    destination: Destination
    plan: Plan
    earlier: Earlier
    link: VolumeLink | None
    shelf: Shelf
    workspace: Workspace | None
    claim: Claim | None
    """This and `workspace` are None in a dry run."""


@contextlib.contextmanager
def planned_job(config: BuildConfig, handed: Handed, workers: Workers, finalize: bool) -> Iterator[Job]:
    """Claim the destination and then plan, so that no other run can change what the plan rests on."""
    assert config.output
    store, part = open_store(config.output), None if finalize else config.part
    if not config.dry_run or not store.folder:
        probe(store, write=not config.dry_run)
    with contextlib.ExitStack() as held:
        with Witness(store, write=not config.dry_run) as witness:
            for source in config.sources:
                _check_apart(witness.holds(source), store, source)
            locations = sort_locations(config.sources, config.voxels, witness)
            array, settings = array_as_volume(handed, settle(config, locations, handed.array is not None))
            if (array or locations.volumes) and (finalize or part):
                raise ConfigError(
                    "a volume is divided among jobs by `meshlod extract VOLUME --output PIECES --part I/N`. "
                    "Then build from PIECES, whole or in parts."
                )
            workspace, claim = (
                (None, None)
                if config.dry_run
                else held.enter_context(_claimed(store, settings, part, workers))
            )
            sharding = config.sharding.model_dump(exclude_none=True)
            wanted = Wanted(settings, not config.unsharded, sharding, config.overwrite, config.rebuild)
            inputs = find_files(config, settings, locations, handed.table)
            destination = open_destination(store, wanted)
            _check_files_apart(inputs, locations, config, destination, witness)
            link = open_link(config.link_volume, destination, witness) if config.link_volume else None

        generation = generation_of(destination, wanted)
        shelf = Shelf(store, None if part else workspace, generation=generation)
        if config.dry_run:
            shelf.temporary = lambda: held.enter_context(tempfile.TemporaryDirectory(prefix="meshlod-"))
        current = {
            i: known for i, known in destination.published.segments.items() if known.generation >= generation
        }
        if handed.meshes is not None:
            unchanged = set() if inputs.table else {(i, known.fingerprint) for i, known in current.items()}
            add_objects(inputs, handed.meshes, workspace, unchanged)
        # After an upgrade, a rebuild may find other segments in a file than the record lists.
        listings = (
            destination.published.listings if len(current) == len(destination.published.segments) else {}
        )
        find_segments(inputs, settings, locations, shelf, workers, listings, array)
        destination.published.listings.clear()
        if not (config.prune and config.allow_empty_source and destination.record):
            require_some(inputs, config)
        plan = make_plan(inputs, destination, wanted, config.prune, config.allow_empty_source)
        earlier = read_earlier(destination, inputs.listed, config.drop_properties)
        yield Job(config, settings, part, inputs, destination, plan, earlier, link, shelf, workspace, claim)


@contextlib.contextmanager
def _claimed(
    store: Store, settings: Settings, part: tuple[int, int] | None, workers: Workers
) -> Iterator[tuple[Workspace, Claim]]:
    """Claim the destination. A part publishes nothing, so it claims only a folder of its own."""
    folder = f"{part_folder(settings, *part) if part else FOLDER}/scratch"
    with (
        contextlib.nullcontext() if part else exclusive(store),
        open_workspace(store, folder, workers.progress.note) as claimed,
    ):
        try:
            yield claimed
        finally:
            workers.progress.end()
            workers.cluster.close()  # Before the clearing up, which a live worker would undo.


def _check_apart(inside: bool, store: Store, source: str) -> None:
    if inside:
        raise ConfigError(f"the output {store.url} holds the source {source}; give it a folder of its own")


def _check_files_apart(
    inputs: Inputs, locations: Locations, config: BuildConfig, destination: Destination, witness: Witness
) -> None:
    """Before a dataset is replaced, make sure that no file which the run has yet to read is part of it."""
    store = destination.store
    for root in {source.root for source in inputs.files} | locations.frags.keys():
        _check_apart(witness.holds(root), store, root)
    if not destination.replaced:
        return
    for path in _files_read(inputs.files):
        _check_apart(witness.holds_file(path), store, path)
    # The files of a dataset that is a source are not listed one by one, and may be links.
    for root in {source.root for source in inputs.files if source.format == "multilod"}:
        for entry in open_store(root).entries(recursive=False) if os.path.isdir(root) else ():
            _check_apart(witness.holds_file(f"{root}/{entry.name}"), store, f"{root}/{entry.name}")
    doomed = {entry.name.rpartition("/")[2] for entry in destination.replaced}
    for path in filter(None, (config.table, *config.label_files, *config.scalar_files)):
        _check_apart(path.rpartition("/")[2] in doomed and witness.holds(path), store, path)


def _files_read(sources: list[Source]) -> Iterator[str]:
    for source in sources:
        yield from (f"{source.root.rstrip('/')}/{name}" for name in (source.name, *source.companions))
