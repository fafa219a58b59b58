"""The stages that find a build's segments: index the pieces by shard, and plan each shard."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from meshlod.config.settings import VOLUME_KEYS
from meshlod.errors import InputError
from meshlod.precomputed.sharding import FULL_MINISHARD_BITS, Sharding
from meshlod.sources.grouping.remarks import size_warnings
from meshlod.sources.pieces.container import DamagedPieces
from meshlod_tasks.output.record.layout import Layout, Record
from meshlod_tasks.planning import guards
from meshlod_tasks.planning.collecting import require_some
from meshlod_tasks.planning.comparing import Differences
from meshlod_tasks.planning.counting import Counts, count_segments
from meshlod_tasks.planning.indexing import Containers, PieceIndex, index_containers
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import BuildPlan, Intent, make_plan
from meshlod_tasks.running.job import Job
from meshlod_tasks.running.settled import Settled, recall
from meshlod_tasks.running.voxels import ExtractedVolumes
from meshlod_tasks.terminal.text import counted


class Indexed(NamedTuple):
    indexes: list[PieceIndex]
    layout: Layout
    ideal: Layout
    """What a new dataset of these segments would get."""
    counts: list[Counts]
    settled: Settled | None
    """Only if it is known, without a look at any shard, that there is nothing to do."""


def index(job: Job, inputs: Inputs, voxels: ExtractedVolumes, thorough: bool) -> Indexed:
    """Unless it is `thorough` already, this raises DamagedPieces for what a thorough run would make again."""
    old, wanted = job.destination.record, job.wanted
    fixed: dict[str, Any] = {"minishard_bits": FULL_MINISHARD_BITS, **wanted.sharding, "shard_bits": 0}
    sources = [*job.ready, *voxels.containers]
    indexes = _index(job, inputs, sources, old.layout.grouping if old else Sharding(**fixed), thorough)
    settled = None if thorough else recall(job, inputs, indexes)
    counts = settled.counts if settled else count_segments(indexes, inputs.selection, job.workers)
    kept = [pair for pair in zip(indexes, counts, strict=True) if _admit(job, inputs, voxels, *pair)]
    indexes, counts = [one for one, _ in kept], [count for _, count in kept]
    if (chosen := inputs.selection.chosen) and chosen.only is not None and inputs.pieced:
        _note_absent(inputs, len(chosen.only), counts, indexes[0].source.path)

    triangles = sum(item.triangles for item in inputs.items.values()) + sum(
        count.triangles for count in counts
    )
    ideal = Layout.choose(
        wanted.sharded, max(len(inputs.items) + inputs.pieced, 1), triangles, wanted.sharding
    )
    layout = old.layout if old else ideal
    if not all(one.fits(layout.grouping) for one in indexes):
        admitted = {one.source for one in indexes}
        indexes = _index(
            job, inputs, [one for one in sources if one.source in admitted], layout.grouping, thorough
        )
    return Indexed(indexes, layout, ideal, counts, settled)


def plan(job: Job, inputs: Inputs, voxels: ExtractedVolumes, indexed: Indexed) -> BuildPlan:
    """Raises ConfigError where carrying the plan out would cost the user anything."""
    config, destination, wanted = job.config, job.destination, job.wanted
    if not (config.prune and config.allow_empty_source and destination.record):
        require_some(inputs, config)
    guards.refuse_blind_overwrite(inputs, destination, config.allow_empty_source)
    old, settings = destination.record, job.settings.to_json()
    if old and not wanted.from_voxels:  # They still describe the segments that came from a volume.
        settings |= {key: value for key, value in old.settings.items() if key in VOLUME_KEYS}
    rebuilding = bool(old and (old.rebuilding or wanted.rebuild))
    record = Record(settings, indexed.layout, job.generation, rebuilding, (), voxels.facts(job), job.epoch)
    pruning = config.prune or config.overwrite
    intent = Intent(record, pruning and guards.may_prune(inputs, config.allow_empty_source), job.workspace)
    if indexed.settled:
        made = BuildPlan(record, [], Differences(offered=inputs.pieced, published=inputs.pieced), [])
    else:
        made = make_plan(inputs, indexed.indexes, destination, intent, job.workers)
    guards.refuse_mixed_places(made, voxels.moved)
    guards.add_remarks(made, inputs, destination, wanted, indexed.ideal, pruning)
    return made


def _index(
    job: Job, inputs: Inputs, sources: Sequence[Containers], order: Sharding, thorough: bool
) -> list[PieceIndex]:
    indexes = []
    for one, result in zip(
        sources, index_containers(sources, order, job.folders, job.workers, thorough), strict=True
    ):
        if isinstance(result, DamagedPieces) and not thorough:
            raise result
        if isinstance(result, InputError):
            cure = ": run `meshlod extract` again" * (isinstance(result, DamagedPieces) and one in job.ready)
            inputs.fail_whole(one.source.path, f"{result}{cure}")
        else:
            indexes.append(result)
    return indexes


def _admit(job: Job, inputs: Inputs, voxels: ExtractedVolumes, index: PieceIndex, count: Counts) -> bool:
    """Account for one source's segments. False if it has none."""
    path, work, selection = index.source.path, voxels.works.get(index.source.path), inputs.selection
    if not count.wanted + count.skipped:
        if job.settings.volume.masks:
            inputs.leave_out([(path, "the mask is empty" if work or not count.found else "not chosen")], 1)
            return False
        nothing = (
            "it holds no labels: every voxel is 0" if index.source.frame else "its .frags hold no fragments"
        )
        if work and work.objects.whole:
            nothing = "it holds no objects: every voxel is background"
        inputs.fail_whole(path, "it holds none of the chosen ids" if selection.chosen else nothing)
        if job.workspace and not job.part and not (count.found or work is None or work.present):
            job.folders.remove(job.folders.name_for(path))  # A refusal leaves nothing in the destination.
        voxels.works.pop(path, None)
        return False
    inputs.pieced += count.wanted
    too_small = f"fewer than {selection.min_voxels:,} voxels"
    examples = [
        (f"{path}, label {i}", too_small if i else "the viewer never draws the id 0")
        for i in count.first_skipped
    ]
    inputs.leave_out(examples, count.skipped)
    if work:
        largest, volume = {count.largest[1]: count.largest[0]}, work.found.volume
        warnings = (
            size_warnings(volume, job.settings.volume, inputs.table, largest, count.voxels)
            if not work.objects.whole
            else []
        )
        doubt = None if work.objects.whole else volume.doubt_about(count.highest_id)
        inputs.warnings += [f"{path}: {text}" for text in (*warnings, doubt) if text]
    return True


def _note_absent(inputs: Inputs, chosen: int, counts: list[Counts], path: str) -> None:
    if (absent := chosen - sum(count.wanted + count.skipped for count in counts)) > 0:
        which = f"{path} lacks" if len(counts) == 1 else "The sources lack"
        example = f", such as {counts[0].first_absent[0]}" if len(counts) == 1 else ""
        inputs.notes.append(f"{which} {counted(absent, 'chosen id')}{example}.")
