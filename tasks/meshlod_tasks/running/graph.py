"""The Dask graph: batches are encoded into packs, and each group is written once its last batch is in."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from meshlod.errors import ClusterError
from meshlod.pyramid.options import memory_needed
from meshlod_tasks.clusters.dispatch import Dispatcher, Task, subdivide
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.batches import Batch, batches, useful_workers
from meshlod_tasks.report.tally import Tally
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.work.encoding import Orders, encode_batch, encode_spread
from meshlod_tasks.work.outcomes import KILLER, Encoded, Failure, Item, Outcome

Writer = Callable[[int, list[Encoded]], Callable[[], float]]
"""Given a group and its new segments, returns the call that stores them on a worker and times itself."""

_TRIANGLES_A_SLOT = 2_000_000


class Graph:
    def __init__(
        self,
        dispatcher: Dispatcher,
        orders: Orders,
        layout: Layout,
        writer: Writer,
        tally: Tally,
        progress: Progress,
    ) -> None:
        self._dispatcher, self._orders, self._layout = dispatcher, orders, layout
        self._writer, self._tally, self._progress = writer, tally, progress
        self._awaited: Counter[int] = Counter()
        """By group, the segments that are not yet encoded."""
        self._encoded: defaultdict[int, list[Encoded]] = defaultdict(list)
        self._readers: dict[str, set[int]] = {}
        """By pack, the groups that have yet to be written from it."""
        self._rewritten: set[int] = set()

    def run(
        self, items: Sequence[Item], ready: Iterable[Encoded] = (), rewritten: Iterable[int] = ()
    ) -> None:
        """Build `items`, and store them with `ready`. The groups `rewritten` are written in any case."""
        self._awaited.update(self._layout.group_of(item.id) for item in items)
        self._rewritten = set(rewritten)
        for encoded in ready:
            self._encoded[self._layout.group_of(encoded.stored.row.id)].append(encoded)
        groups = {*self._awaited, *self._encoded, *self._rewritten}
        if not groups:
            return
        self._progress.begin(len(items), sum(item.work for item in items), len(groups))
        for group in sorted(groups - self._awaited.keys()):
            self._write(group)
        tasks = map(self._encoding, batches(items, self._dispatcher.cluster.size))
        self._dispatcher.run(tasks, useful_workers(items) if items else len(groups))
        self._progress.end()

    def _encoding(self, batch: Batch) -> Task:
        items, first = batch.items, batch.items[0]
        task = Task(
            "encode",
            partial(encode_batch, self._orders, items),
            done=partial(self._received, items),
            fatal=lambda: self._received(
                items, Outcome(failures=[Failure(first.source.path, KILLER, first.id)])
            ),
            split=lambda: [self._encoding(Batch(subset)) for subset in subdivide(items)],
            memory=memory_needed(max(item.triangles for item in items)),
        )
        if batch.spread:
            task.call, task.steers = partial(encode_spread, self._orders, first), True
            # Its serial steps use one worker, so it never takes all the slots.
            task.slots = max(
                1, min(first.triangles // _TRIANGLES_A_SLOT, self._dispatcher.cluster.size() // 2)
            )
        return task

    def _received(self, items: Sequence[Item], outcome: Outcome) -> None:
        self._tally.add(outcome)
        self._progress.advance(len(items), sum(item.work for item in items), len(outcome.failures))
        groups = {item.id: self._layout.group_of(item.id) for item in items}
        for encoded in outcome.encoded:
            group = groups[encoded.stored.row.id]
            self._encoded[group].append(encoded)
            self._readers.setdefault(encoded.stored.data.name, set()).add(group)
        for group in groups.values():
            self._awaited[group] -= 1
            if not self._awaited[group]:
                del self._awaited[group]
                self._write(group)

    def _write(self, group: int) -> None:
        encoded = self._encoded.pop(group, [])
        if not encoded and group not in self._rewritten:
            self._progress.written()
            return
        packs = {one.stored.data.name for one in encoded} & self._readers.keys()

        def fatal() -> None:
            raise ClusterError("workers keep dying while they write; more shard_bits would need less memory")

        self._dispatcher.add(
            Task("write", self._writer(group, encoded), partial(self._written, group, packs), fatal)
        )

    def _written(self, group: int, packs: set[str], seconds: float) -> None:
        self._tally.seconds.add({"write": seconds})
        self._progress.written()
        for pack in packs:
            self._readers[pack].remove(group)
        spent = [pack for pack in packs if not self._readers[pack]]
        for pack in spent:
            del self._readers[pack]
        if spent and self._awaited:  # The last ones go with the workspace.
            call = partial(_delete, self._orders.workspace, spent)
            self._dispatcher.add(Task("delete", call, done=lambda _: None, fatal=lambda: None))


def _delete(workspace: Workspace, names: list[str]) -> None:
    workspace.store.delete(names)
