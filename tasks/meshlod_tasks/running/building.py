"""Encode the plan's segments, and store them in their groups or in a part."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from meshlod.geometry.meshing.meshers import follows_smooth_shape
from meshlod.storage import open_store
from meshlod_tasks.output.properties import Earlier, record_earlier, unlist
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.record.recovery import GroupFiles, mend_ledger
from meshlod_tasks.planning.batches import Batch, batches, by_group
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.running import parts
from meshlod_tasks.running.graph import Graph, Target
from meshlod_tasks.running.job import Job
from meshlod_tasks.running.leftovers import Leftovers
from meshlod_tasks.work.encoding import Orders
from meshlod_tasks.work.outcomes import Lot, Seconds, Unit
from meshlod_tasks.work.totals import Totals


def encode_groups(job: Job, plan: BuildPlan, earlier: Earlier) -> Totals:
    """With `finalize` the segments come from finished parts instead."""
    assert job.workspace
    destination, store, workers = job.destination, job.destination.store, job.workers
    left, seconds = Leftovers(plan.layout, []), Seconds()
    if job.finalize:
        count = job.config.part[1] if job.config.part else None
        left, seconds = parts.collect_parts(store, job.settings, plan, count, workers)
    parts.sweep_beside_parts(store)
    destination.may_revert = False
    if plan.units or plan.found.removed or plan.found.unsound:
        record_earlier(destination, earlier)
        mending = [partial(_mend, store.url, plan.layout, seen) for seen in plan.found.unsound]
        workers.spread("plan", mending, "ledgers mended", 100_000 * len(mending))
    if len(plan.removed):
        unlist(destination, earlier, plan.removed)
    record = replace(plan.record, properties=destination.record.properties if destination.record else ())
    target = Target(record, job.workspace.folder, left, destination, dict(plan.found.removed))
    workers.progress.group_noun = "shards" if plan.layout.sharded else None
    if job.finalize:
        totals = _graph(job, target).run(plan.units, map(Batch, by_group(plan.units, plan.layout)))
    else:
        totals = _encode(job, target, plan.units)
    totals.seconds.add(seconds)
    return totals


def encode_part(job: Job, plan: BuildPlan) -> Totals:
    """Segments that an earlier run of this part stored are kept, and those that failed are tried again."""
    assert job.part and job.workspace
    store, folder, units = (
        job.destination.store,
        parts.part_folder(job.settings, *job.part),
        plan.part(*job.part),
    )
    left = Leftovers(plan.layout, [entry.name for entry in store.entries(folder)])
    totals = _encode(job, Target(plan.record, folder, left), units)
    job.workspace.check()
    parts.write_receipt(store, folder, units, totals)
    return totals


def _encode(job: Job, target: Target, units: Sequence[Unit]) -> Totals:
    frames = {unit.source.frame for unit in units if isinstance(unit, Lot)}
    meshers = {"smooth" if follows_smooth_shape(frame.meshing) else "compact" for frame in frames if frame}
    job.workers.need(["meshes", *meshers] if units else [])
    return _graph(job, target).run(units, batches(units, job.workers.cluster.size))


def _graph(job: Job, target: Target) -> Graph:
    assert job.workspace
    return Graph(job.workers, Orders(job.workspace, job.settings.for_workers(), job.workers.memory), target)


def _mend(url: str, layout: Layout, seen: GroupFiles) -> None:
    mend_ledger(open_store(url), layout, seen)
