"""What a run has to do: have each shard compared with its sources, and add the answers up."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from meshlod.errors import ConfigError
from meshlod.sources.kinds import members_of
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.listing import MOST_LISTED
from meshlod_tasks.output.record.layout import Layout, Record
from meshlod_tasks.output.record.recovery import GroupFiles
from meshlod_tasks.output.record.rows import fingerprint_of, origin_of
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.batches import SMALL_WORK
from meshlod_tasks.planning.comparing import OFFER, Differences, PlanningOrders, compare_span
from meshlod_tasks.planning.indexing import PieceIndex
from meshlod_tasks.planning.inputs import Inputs, refuse_clashes
from meshlod_tasks.work.outcomes import Item, Lot, Unit

_SPAN_SEGMENTS, _SPAN_GROUPS_BITS = 2**16, 9
_ROWS_A_GROUP = 2000
"""Reading a ledger costs as much as comparing so many rows."""


class Intent(NamedTuple):
    """What is decided before any shard is looked at."""

    record: Record
    """What the build record is to say while the plan is carried out."""
    prune: bool
    scratch: Workspace | None


@dataclass
class BuildPlan:
    record: Record
    units: list[Unit]
    """What to build: group by group, largest first within each, and a file's segments together."""
    found: Differences
    notes: list[str]

    @property
    def layout(self) -> Layout:
        return self.record.layout

    @cached_property
    def removed(self) -> np.ndarray:
        """The published ids that no source gives any more, and that are pruned."""
        return _sorted([ids for _, ids in self.found.removed])

    @cached_property
    def changed_ids(self) -> np.ndarray:
        """This and `new_ids` are cut short where there are more than the viewer can list."""
        return _sorted(self.found.changed_ids)

    @property
    def new_ids(self) -> np.ndarray:
        return _sorted(self.found.new_ids)

    def part(self, index: int, count: int) -> list[Unit]:
        return [unit for unit, part in zip(self.units, self.parts(count), strict=True) if part == index]

    def parts(self, count: int) -> Iterator[int]:
        """Each unit's part. Parts are runs of equal work, so each touches few groups."""
        total, before = sum(unit.work for unit in self.units), 0
        for unit in self.units:
            yield (before + unit.work // 2) * count // total
            before += unit.work


def make_plan(
    inputs: Inputs, indexes: Sequence[PieceIndex], destination: Destination, intent: Intent, workers: Workers
) -> BuildPlan:
    layout, items = intent.record.layout, list(inputs.items.values())
    seen = destination.group_files(layout)
    for files in seen.values() if layout.sharded else ():
        if not files.recorded:
            raise ConfigError(
                f"{destination.store.path(min(files.sizes))} is not ours, and a shard would replace it"
            )
    offered = len(items) + sum(summary.segments for index in indexes for summary in index.summaries)
    bits = max(
        (offered // _SPAN_SEGMENTS).bit_length(),
        len(seen).bit_length() - _SPAN_GROUPS_BITS,
        *(index.bins.shard_bits for index in indexes),
    )
    bits = min(bits, layout.grouping.shard_bits)
    paths = [*(failure.path for failure in inputs.failures), *(path for path, _ in inputs.skipped)]
    orders = PlanningOrders(
        destination.store.url,
        intent.record,
        bits,
        indexes,
        inputs.selection,
        None if inputs.unknown else np.fromiter(map(origin_of, paths), np.uint64),
        np.array([failure.id for failure in inputs.failures if failure.id], np.uint64),
        intent.prune,
        intent.scratch,
        max(2 * MOST_LISTED >> bits, 1),
    )
    found, rows = Differences(), offered + _ROWS_A_GROUP * len(seen)
    workers.each(
        "plan", _calls(orders, items, seen), 2**bits, lambda _, more: found.add(more), "runs of shards", rows
    )

    def path(segment: int, index: int) -> str:
        return (indexes[index] if index >= 0 else inputs.items[segment]).source.path

    clashes = [
        f"{path(i, first)} and {path(i, second)} both give segment {i}"
        for i, first, second in found.first_clashes
    ]
    refuse_clashes(clashes, found.clashes)
    due = [items[row] for row in _sorted(found.listed).tolist()]
    return BuildPlan(intent.record, _in_order(due, found.lots, layout), found, [])


def _calls(
    orders: PlanningOrders, items: list[Item], seen: dict[int, GroupFiles]
) -> Iterator[Callable[[], Differences]]:
    listed, spans = np.zeros(len(items), OFFER), 2**orders.span_bits
    listed["id"], listed["index"], listed["row"] = [item.id for item in items], -1, np.arange(len(items))
    listed["fingerprint"] = [fingerprint_of(item.source) for item in items]
    # A function has no stamp.
    listed["always"] = [any(one.format == "function" for one in members_of(item.source)) for item in items]
    span_of = orders.record.layout.grouping.shards(listed["id"]) % spans
    order = np.argsort(span_of, kind="stable")
    shares = np.split(listed[order], span_of[order].searchsorted(np.arange(1, spans, dtype=np.uint64)))
    files: defaultdict[int, dict[int, GroupFiles]] = defaultdict(dict)
    for group, one in seen.items():
        files[group % spans][group] = one
    return (partial(compare_span, orders, span, share, files[span]) for span, share in enumerate(shares))


def _sorted(arrays: list[np.ndarray]) -> np.ndarray:
    return np.sort(np.concatenate(arrays)) if arrays else np.empty(0, np.uint64)


def _in_order(items: list[Item], lots: list[Lot], layout: Layout) -> list[Unit]:
    files = (
        sorted(some, key=lambda item: (-item.work, item.id))
        for _, some in groupby(items, lambda item: item.source)
    )
    runs: list[Sequence[Unit]] = [*files, *([lot] for lot in lots)]
    keyed, largest = [], Counter[int]()
    for members in runs:
        group, minishard = layout.grouping.locate(members[0].id)
        work = members[0].triangles if isinstance(members[0], Lot) else sum(item.work for item in members)
        largest[group] = max(largest[group], work)
        # Small ones keep the shard's own order, so that it is assembled from long runs of each pack.
        keyed.append((group, -work if work > SMALL_WORK else 0, minishard, members[0].id, members))
    keyed.sort(key=lambda key: (-largest[key[0]], *key[:4]))
    return [unit for *_, members in keyed for unit in members]
