"""The first step of a run: find the sources, check the destination, and claim it."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

from meshlod.config.keys import BuildConfig
from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, StorageError
from meshlod.sources.model import Source
from meshlod.storage import Store, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.claim import Claim, exclusive
from meshlod_tasks.output.destination import Destination, Wanted, open_destination, probe
from meshlod_tasks.output.record import FOLDER
from meshlod_tasks.output.record.rows import Rows
from meshlod_tasks.output.volume_link import VolumeLink, open_link
from meshlod_tasks.output.workspace import Workspace, open_workspace
from meshlod_tasks.planning.collecting import FoundVolume, array_as_volume, find_inputs, ready_containers
from meshlod_tasks.planning.folders import PieceFolders
from meshlod_tasks.planning.indexing import Containers
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.listing import list_files
from meshlod_tasks.planning.locations import Locations, sort_locations
from meshlod_tasks.planning.objects import Handed, add_objects
from meshlod_tasks.planning.settling import refuse_unused, settle
from meshlod_tasks.running.parts import part_folder, sweep_beside_parts
from meshlod_tasks.running.starting import fit_memory, gathering_memory


@dataclass(frozen=True)
class Job:
    """A run that knows its sources. Its claim lasts as long as the `with` block that gave it."""

    config: BuildConfig
    wanted: Wanted
    handed: Handed
    workers: Workers
    finalize: bool
    inputs: Inputs
    volumes: list[FoundVolume]
    ready: list[Containers]
    """The sources that are in pieces already."""
    destination: Destination
    generation: int
    epoch: int
    link: VolumeLink | None
    folders: PieceFolders
    workspace: Workspace | None
    claim: Claim | None
    """This and `workspace` are None in a dry run."""

    @property
    def settings(self) -> Settings:
        return self.wanted.settings

    @property
    def part(self) -> tuple[int, int] | None:
        """Which part to build, of how many. None for a whole build and for `finalize`."""
        return None if self.finalize else self.config.part


@contextlib.contextmanager
def claim(config: BuildConfig, handed: Handed, workers: Workers, finalize: bool) -> Iterator[Job]:
    """Claim the destination before looking at it, so that no other run can change what a plan rests on."""
    assert config.output
    store, part = open_store(config.output), None if finalize else config.part
    if not config.dry_run or not store.folder:
        probe(store, write=not config.dry_run)
    with contextlib.ExitStack() as held:
        with Witness(store, write=not config.dry_run) as witness:
            for source in config.sources:
                _check_apart(witness.holds(source), store, source)
            locations = sort_locations(config.sources, config.voxels or config.masks, witness)
            array, settings = array_as_volume(handed, settle(config, locations, handed.array is not None))
            inputs, volumes = find_inputs(config, settings, locations, handed, array)
            refuse_unused(settings, locations, inputs, bool(volumes or locations.volumes))
            if volumes and (finalize or part):
                raise ConfigError(
                    "a volume is divided among jobs by `meshlod extract VOLUME --output PIECES --part I/N`. "
                    "Then build from PIECES, whole or in parts."
                )
            opened, extractions = [one.volume for one in volumes], [one for _, one in locations.extractions]
            fit_memory(workers, opened, gathering_memory(opened, extractions, settings.volume))
            workspace, taken = (
                (None, None)
                if config.dry_run
                else held.enter_context(_claimed(store, settings, part, workers))
            )
            sharding = config.sharding.model_dump(exclude_none=True)
            voxels = bool(volumes or locations.volumes or locations.extractions)
            wanted = Wanted(
                settings, not config.unsharded, sharding, config.overwrite, config.rebuild, voxels
            )
            destination = open_destination(store, wanted)
            _check_files_apart(inputs, locations, config, destination, witness)
            link = open_link(config.link_volume, destination, witness) if config.link_volume else None

        generation, epoch = destination.generation_for(wanted), destination.epoch_for(wanted)
        if handed.meshes is not None:
            add_objects(inputs, handed.meshes, workspace, _current_rows(destination, generation))
        # After an upgrade, a rebuild may find other segments in a file than the record lists.
        list_files(inputs, settings.reading, _current_rows(destination, generation), workers)
        inputs.refuse_clashes()
        folders = PieceFolders(
            store, workspace, lambda: held.enter_context(tempfile.TemporaryDirectory(prefix="meshlod-"))
        )
        sources = inputs, volumes, ready_containers(inputs, locations)
        try:
            yield Job(
                config,
                wanted,
                handed,
                workers,
                finalize,
                *sources,
                destination,
                generation,
                epoch,
                link,
                folders,
                workspace,
                taken,
            )
        except ConfigError:
            destination.revert()
            raise


def _current_rows(destination: Destination, generation: int) -> Iterator[Rows]:
    return (rows.take(rows.table["generation"] >= generation) for rows in destination.published_rows())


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
            if store.folder and not part and workers.started:
                with contextlib.suppress(StorageError):
                    sweep_beside_parts(store)  # What dead workers were writing.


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
