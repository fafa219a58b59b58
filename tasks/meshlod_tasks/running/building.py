"""The second step of a run: encode the plan's segments, and store them in their groups or in a part."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from meshlod_tasks.output.properties import record_earlier, unlist
from meshlod_tasks.output.record.recovery import commit_recovered
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.report.tally import Tally
from meshlod_tasks.running import parts
from meshlod_tasks.running.graph import Graph, Writer
from meshlod_tasks.running.job import Job
from meshlod_tasks.work.assembly import write_group
from meshlod_tasks.work.encoding import Orders
from meshlod_tasks.work.outcomes import Encoded, Outcome


def build_groups(job: Job, workers: Workers, finalize: bool) -> Tally:
    """Encode and store the plan's segments. With `finalize` they come from finished parts instead."""
    plan, store, tally = job.plan, job.destination.store, Tally()
    items, ready = plan.items, Outcome()
    if finalize:
        count = job.config.part[1] if job.config.part else None
        items, ready = [], parts.collect_parts(store, job.settings, plan, count)
        tally.add(ready)
    parts.sweep_beside_parts(store)
    if plan.items or plan.rewritten or job.destination.published.recovered:
        record_earlier(job.destination, job.earlier)
        commit_recovered(store, job.destination.published)
    if plan.removed:
        unlist(job.destination, job.earlier, plan.removed)
    workers.progress.group_noun = "shards" if plan.layout.sharded else None
    try:
        if items or ready.encoded or plan.rewritten:
            _graph(job, workers, _publisher(job), tally).run(items, ready.encoded, plan.rewritten)
    finally:
        workers.cluster.close()
        if store.folder:
            parts.sweep_beside_parts(store)  # What dead workers were writing.
    return tally


def build_part(job: Job, workers: Workers) -> Tally:
    assert job.part and job.workspace
    workspace, store, tally = job.workspace, job.destination.store, Tally()
    folder, items = parts.part_folder(job.settings, *job.part), job.plan.part(*job.part)
    earlier, rest = parts.resume_part(store, folder, items)
    tally.add(earlier)
    if rest:
        _graph(job, workers, lambda _, new: partial(parts.write_share, workspace, folder, new), tally).run(
            rest
        )
    workspace.check()
    parts.write_receipt(store, folder, items, tally.failures, tally.seconds)
    return tally


def _graph(job: Job, workers: Workers, writer: Writer, tally: Tally) -> Graph:
    assert job.workspace
    orders = Orders(job.workspace, job.settings, workers.memory)
    return Graph(workers.dispatcher, orders, job.plan.layout, writer, tally, workers.progress)


def _publisher(job: Job) -> Writer:
    destination, removed = job.destination, defaultdict(set)
    for segment in job.plan.removed:
        removed[job.plan.layout.group_of(segment)].add(segment)
    record = replace(job.plan.record, properties=destination.record.properties if destination.record else ())

    def writer(group: int, encoded: list[Encoded]) -> Callable[[], float]:
        assert job.workspace
        if destination.record != record:
            job.workspace.check()
            destination.adopt(record)
        return partial(
            write_group, job.workspace, record, group, [one.stored for one in encoded], removed[group]
        )

    return writer
