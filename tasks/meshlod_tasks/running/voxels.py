"""The stage that turns a build's volumes into pieces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from meshlod.errors import InputError
from meshlod.sources.grouping.values import MaskVolume
from meshlod.storage import open_store
from meshlod_tasks.extracting import changes
from meshlod_tasks.extracting.estimate import Forecast
from meshlod_tasks.extracting.forecast import forecast
from meshlod_tasks.extracting.meshing import Assignment, mesh_blocks, mesher_kernels
from meshlod_tasks.extracting.volumes import NoVoxels, Setup, Storage, VolumeWork, prepare_volume
from meshlod_tasks.output.destination import changed_settings
from meshlod_tasks.output.record import OBJECTS
from meshlod_tasks.output.record.layout import VolumeFacts
from meshlod_tasks.planning.collecting import FoundVolume
from meshlod_tasks.planning.frames import voxel_nanometres
from meshlod_tasks.planning.indexing import Containers
from meshlod_tasks.planning.inputs import Inputs, MeshedVolume
from meshlod_tasks.running.job import Job

_ROUNDS = 3
"""How often a volume that keeps changing is meshed."""


@dataclass
class ExtractedVolumes:
    """What extraction leaves for the later stages."""

    setup: Setup
    works: dict[str, VolumeWork] = field(default_factory=dict)
    """By path, the volumes whose pieces are all there."""
    containers: list[Containers] = field(default_factory=list)
    moved: dict[str, str] = field(default_factory=dict)
    forecast: Forecast | None = None

    def facts(self, job: Job) -> dict[str, VolumeFacts]:
        old = job.destination.record.volumes if job.destination.record else {}
        return {**old, **{job.folders.name_for(path): work.facts for path, work in self.works.items()}}


def extract(job: Job, inputs: Inputs, thorough: bool) -> ExtractedVolumes:
    """Mesh the blocks that have changed, or in a dry run foresee it. `thorough` checks all the others."""
    renewing = job.wanted.rebuild or bool(job.destination.record and job.destination.record.rebuilding)
    setup = Setup.of(job.settings, inputs, job.workers, job.handed.mapping)
    setup = setup._replace(generation=job.generation, epoch=job.epoch, keep_older=not (thorough or renewing))
    voxels = ExtractedVolumes(setup)
    for found in job.volumes:
        with _failing_whole(inputs, found):
            work = prepare_volume(found, _storage(job, found), setup)
            _compare_with_last_build(job, work, voxels)
            voxels.works[work.path] = work
    works = dict(voxels.works)
    due = [work for work in works.values() if work.remarks is None or (thorough and job.workspace)]
    if due:
        job.workers.need(["meshes", *map(mesher_kernels, due)])
    if due and job.workspace:
        _note_rebuild(job, voxels)
        works |= _mesh(job, due, voxels, thorough)
    elif due:
        voxels.forecast, inputs.unknown = forecast(due, setup, job.config.workers), True
        for work in due:
            work.meshed = len(work.missing)
            if work.meshed < len(work.blocks) and (work.objects.grouping.digest or not work.meshed):
                inputs.notes.append(
                    f"{work.path}: blocks whose labels are now grouped otherwise are meshed too."
                )
            inputs.notes.append(f"{work.path}: its segments are known only once its blocks have been meshed.")
            del voxels.works[work.path]
    _describe(list(works.values()), setup)
    for work in voxels.works.values():
        with _failing_whole(inputs, work.found):
            voxels.containers.append(work.containers())
    return voxels


@contextmanager
def _failing_whole(inputs: Inputs, found: FoundVolume) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if isinstance(error, NoVoxels) and isinstance(found.volume, MaskVolume):
            inputs.leave_out([(found.volume.location, "the mask is empty")], 1)
        else:
            inputs.fail_whole(found.volume.location, error)


def _storage(job: Job, found: FoundVolume) -> Storage:
    pieces, record = job.folders.store_for(found.volume.location), job.destination.record
    objects = open_store(pieces.path(OBJECTS) if job.workspace else job.folders.temporary())
    if record is None or job.wanted.rebuild:
        return Storage(pieces, objects, None)
    facts = record.volumes.get(job.folders.name_for(found.volume.location))
    # A volume that has been renamed is meshed as it was.
    renamed = record.volumes.keys().isdisjoint(
        job.folders.name_for(one.volume.location) for one in job.volumes
    )
    if renamed and len(job.volumes) == len(record.volumes) == 1:
        (facts,) = record.volumes.values()
    return Storage(pieces, objects, facts)


def _compare_with_last_build(job: Job, work: VolumeWork, voxels: ExtractedVolumes) -> None:
    old, warnings = job.destination.as_found, voxels.setup.inputs.warnings
    same_grid = old is not None and not changed_settings(old, job.wanted)
    warnings += filter(None, [changes.vanished_chunks(work, job.config.allow_empty_source, same_grid)])
    if (
        old
        and same_grid
        and (why := changes.new_place(work, old.volumes.get(job.folders.name_for(work.path))))
    ):
        warnings.append(f"{work.path}: {why}. All its segments are built again, where it now lies.")
        voxels.moved[work.path] = why


def _note_rebuild(job: Job, voxels: ExtractedVolumes) -> None:
    """Before the long work, so that a later run carries a killed rebuild on."""
    if (old := job.destination.record) and job.generation > old.generation:
        begun = {"generation": job.generation, "rebuilding": True, "volumes": voxels.facts(job)}
        job.destination.adopt(replace(old, settings=job.settings.to_json(), **begun))  # type: ignore[arg-type]


def _mesh(job: Job, due: list[VolumeWork], voxels: ExtractedVolumes, thorough: bool) -> dict[str, VolumeWork]:
    """Gives each volume as it was last listed. Those that fail leave `voxels.works`."""
    inputs, latest = voxels.setup.inputs, {}
    for rounds_left in reversed(range(_ROUNDS)):
        for work in due:
            work.begin()
        assignments, due = [Assignment(work, work.blocks) for work in due], []
        mesh_blocks(assignments, job.workers, job.workspace, thorough)
        for one in assignments:
            work = latest[one.work.path] = voxels.works.pop(one.work.path)
            inputs.seconds.add({"extract": one.seconds})
            with _failing_whole(inputs, work.found):
                if one.problem:
                    raise InputError(one.problem)
                if work.meshed and (now := changes.after_edit(work, voxels.setup)):
                    # These may hold later voxels than their names say.
                    outdated = {block.name for block in work.missing} - {block.name for block in now.blocks}
                    work.storage.pieces.delete(outdated)
                    if not rounds_left:
                        raise InputError("it keeps changing while it is read; build it once it is at rest")
                    _compare_with_last_build(job, now, voxels)
                    inputs.warnings.append(
                        f"{work.path} changed while it was read, so some blocks were meshed again."
                    )
                    now.meshed = work.meshed
                    due.append(work := now)
                else:
                    work.remarks = work.objects.remarks(one.census)
                    work.finish()
                voxels.works[work.path] = work
    return latest


def _describe(works: Sequence[VolumeWork], setup: Setup) -> None:
    inputs, said = setup.inputs, set[str]()
    for work in works:
        volume, (notes, warnings) = work.volume, work.remarks or ([], [])
        # What is true of a hundred masks is said of the first.
        fresh = [note for note in (*volume.notes, *work.notes, *notes) if note not in said]
        said.update(fresh if isinstance(volume, MaskVolume) else ())
        inputs.notes += [*(f"{work.path}: {note}" for note in fresh), *work.objects.notes]
        inputs.warnings += [f"{work.path}: {text}" for text in (*volume.warnings, *warnings)]
        inputs.listed.update(work.objects.properties)
        grid = list(map(int, volume.shape)), voxel_nanometres(volume, setup.settings)
        blocks = len(work.blocks), min(work.meshed, len(work.blocks))
        inputs.volumes.append(
            MeshedVolume(work.path, *grid, *blocks, work.frame.meshing.detail, work.detail_note)
        )
