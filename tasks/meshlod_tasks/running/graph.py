"""The Dask graph of each shard that has changed: its batches are encoded, and then it is written."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import ClusterError
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.task import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.batches import Batch, useful_workers
from meshlod_tasks.running.leftovers import Leftovers
from meshlod_tasks.work.assembly import write_group
from meshlod_tasks.work.encoding import Orders, encode_batch
from meshlod_tasks.work.limits import memory_for
from meshlod_tasks.work.outcomes import KILLER, Failure, Lot, Unit
from meshlod_tasks.work.spreading import encode_spread
from meshlod_tasks.work.totals import Outcome, Totals

_TRIANGLES_A_SLOT = 2_000_000


class Target(NamedTuple):
    """Where a graph's segments go."""

    record: Record
    folder: str
    """For the packs."""
    leftovers: Leftovers
    destination: Destination | None = None
    """None for a part, which publishes nothing."""
    removed: dict[int, np.ndarray] = {}  # noqa: RUF012
    """The groups that are written in any case, with the ids to prune."""


class Graph:
    def __init__(self, workers: Workers, orders: Orders, target: Target) -> None:
        self._workers, self._orders, self._target = workers, orders, target
        self._layout, self.totals = target.record.layout, Totals()
        self._readers: dict[str, set[int]] = {}
        """By pack, the groups that have yet to be written from it."""
        self._unwritten: set[int] = set()
        self._shown: Counter[int] = Counter()
        """By id, how much of a large segment's work the progress shows already."""

    def run(self, units: Sequence[Unit], batches: Iterable[Batch]) -> Totals:
        waiting = Counter(self._layout.group_of(unit.id) for unit in units)
        self._unwritten = {*waiting, *self._target.removed} if self._target.destination else set()
        if units or self._unwritten:
            segments, work = sum(unit.segments for unit in units), sum(unit.work for unit in units)
            with self._workers.stage(
                "encode", segments, "segments", work, len(self._unwritten)
            ) as dispatcher:
                useful = useful_workers(units) if units else len(self._unwritten)
                dispatcher.run(self._tasks(batches, waiting, dispatcher), useful)
        return self.totals

    def _tasks(
        self, batches: Iterable[Batch], waiting: Counter[int], dispatcher: Dispatcher
    ) -> Iterator[Task]:
        """A group's writer follows the last of its batches, and depends on them all."""
        needs: defaultdict[int, list[Task]] = defaultdict(list)
        for group in sorted(self._unwritten - waiting.keys()):
            yield self._writing(group, [], dispatcher)
        for batch in batches:
            groups = Counter(self._layout.group_of(unit.id) for unit in batch.items)
            yield (task := self._encoding(batch, set(groups)))
            waiting.subtract(groups)
            for group in groups if self._target.destination else ():
                needs[group].append(task)
                if not waiting[group]:
                    yield self._writing(group, needs.pop(group), dispatcher)

    def _encoding(self, batch: Batch, groups: set[int]) -> Task:
        """The writers of `groups` will read its pack, also if it is split."""
        units, first, leftovers = batch.items, batch.items[0], self._target.leftovers
        where = leftovers.prefix(self._target.folder, groups), leftovers.waiting_for(units)
        killed = Outcome(totals=Totals(failures=[Failure(first.source.path, KILLER, first.id)]))
        task = Task(
            "encode",
            partial(encode_batch, self._orders, units, *where),
            done=partial(self._received, units, groups),
            fatal=partial(self._received, units, groups, killed),
            split=lambda: [self._encoding(Batch(subset), groups) for subset in _smaller(units)],
            memory=max(memory_for(unit.source, unit.triangles) for unit in units),
        )
        if batch.spread:
            task.call, task.steers = (
                partial(encode_spread, self._orders, first, *where, partial(self._advance, first)),
                True,
            )
            # Its serial steps use one worker, so it never takes all the slots.
            task.slots = max(1, min(first.triangles // _TRIANGLES_A_SLOT, self._workers.cluster.size() // 2))
        return task

    def _advance(self, unit: Unit, share: float) -> None:
        work = min(int(share * unit.work), unit.work - self._shown[unit.id])
        self._shown[unit.id] += work
        self._workers.progress.advance(0, work)

    def _received(self, units: Sequence[Unit], groups: set[int], outcome: Outcome) -> None:
        self.totals.add(outcome.totals)
        segments, work = sum(unit.segments for unit in units), sum(unit.work for unit in units)
        self._workers.progress.advance(
            segments, work - self._shown.pop(units[0].id, 0), len(outcome.totals.failures)
        )
        scratch = f"{self._orders.workspace.folder}/"
        self._readers |= {
            one.pack: groups & self._unwritten for one in outcome.shares if one.pack.startswith(scratch)
        }
        outcome.totals = Totals()  # The writers need only the shares.
        # A dataset that is to be overwritten stays until there is a shard to take its place.
        if outcome.shares and self._target.destination and not self._target.destination.replaced:
            self._adopt()

    def _writing(self, group: int, needs: list[Task], dispatcher: Dispatcher) -> Task:
        destination, record, removed = (
            self._target.destination,
            self._target.record,
            self._target.removed.get(group),
        )
        assert destination

        def may_start(needs_done: bool) -> bool:
            outcomes = (outcome for need in task.awaited() for outcome in need.results or ())
            if needs_done and (removed is not None or any(outcome.shares for outcome in outcomes)):
                self._adopt()
            return needs_done or destination.record == record

        def fatal() -> None:
            raise ClusterError("workers keep dying while they write; more shard_bits would need less memory")

        call = partial(write_group, self._orders.workspace, record, group, removed)
        task = Task(
            "publish",
            call,
            partial(self._written, group, dispatcher.add),
            fatal,
            needs=needs,
            may_start=may_start,
        )
        return task

    def _adopt(self) -> None:
        destination = self._target.destination
        if destination and destination.record != self._target.record:
            self._orders.workspace.check()
            destination.adopt(self._target.record)

    def _written(self, group: int, add: Callable[[Task], None], seconds: float) -> None:
        self.totals.seconds.add({"write": seconds})
        self._workers.progress.written()
        self._unwritten.remove(group)
        for groups in self._readers.values():
            groups.discard(group)
        spent = [pack for pack, groups in self._readers.items() if not groups]
        for pack in spent:
            del self._readers[pack]
        if spent and self._unwritten:  # The last ones go with the workspace.
            add(
                Task("publish", partial(_delete, self._orders.workspace, spent), lambda _: None, lambda: None)
            )


def _smaller(units: Sequence[Unit]) -> Sequence[Sequence[Unit]]:
    if len(units) == 1 and isinstance(units[0], Lot) and units[0].segments > 1:
        return [[half] for half in units[0].halves()]
    return subdivide(units)


def _delete(workspace: Workspace, names: list[str]) -> None:
    workspace.store.delete(names)
