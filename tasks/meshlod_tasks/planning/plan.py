"""What a run has to do: compare the inputs with what is published, and put the work in order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from meshlod.sources.model import Source
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.record.ledger import fingerprint_of, origin_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Item

_SMALL_WORK = 20_000


@dataclass
class Plan:
    layout: Layout
    items: list[Item]
    """To be built: group by group, largest first within each, and a source's segments together."""
    unchanged: int
    gone: list[int]
    """Published segments that no source gives any more, and that stay."""
    removed: list[int]
    """Those that go."""
    rewritten: set[int]
    """Groups to be written even if nothing in them is built."""
    notes: list[str]

    def part(self, index: int, count: int) -> list[Item]:
        return [item for item, part in zip(self.items, self.parts(count), strict=True) if part == index]

    def parts(self, count: int) -> Iterator[int]:
        """Each item's part. Parts are runs of equal work, so each touches few groups."""
        total, before = sum(item.work for item in self.items), 0
        for item in self.items:
            yield (before + item.work // 2) * count // total
            before += item.work


def make_plan(
    inputs: Inputs, destination: Destination, sharded: bool, sharding: dict[str, Any], prune: bool
) -> Plan:
    published, notes = destination.published, []
    triangles = sum(item.triangles for item in inputs.items.values())
    layout = ideal = Layout.choose(sharded, max(len(inputs.items), 1), triangles, sharding)
    if destination.record:
        layout = destination.record.layout
        if sharded and _lookup_bits(ideal) > _lookup_bits(layout) + 4:
            notes.append("The dataset has outgrown its shard layout; --overwrite would choose a new one.")
    if not sharded:
        destination.check_names(inputs.items)

    changed = [
        item
        for item in inputs.items.values()
        if item.id not in published.sources or published.sources[item.id][1] != fingerprint_of(item.source)
    ]
    # A file that is there but cannot say what it holds is not gone.
    unreadable = {origin_of(failure.path) for failure in inputs.failures}
    unreadable.update(origin_of(path) for path, _ in inputs.skipped)
    gone = sorted(
        segment
        for segment, (origin, _) in published.sources.items()
        if segment not in inputs.items and origin not in unreadable
    )
    if prune and gone and not inputs.complete:
        notes.append("Nothing was pruned, because some sources could not be listed.")
        prune = False
    if damaged := sum(recovered.damaged for recovered in published.recovered.values()):
        notes.append(
            f"Found {counted(damaged, 'published segment')} missing or damaged. "
            "Those that still have a source are built again."
        )
    removed, gone = (gone, []) if prune else ([], gone)
    rewritten = published.unsound_shards(layout) | set(map(layout.group_of, removed))
    unchanged = len(inputs.items) - len(changed)
    return Plan(layout, _in_order(changed, layout), unchanged, gone, removed, rewritten, notes)


def by_source(items: Sequence[Item]) -> Iterator[tuple[Source, list[Item]]]:
    return ((source, list(members)) for source, members in groupby(items, key=lambda item: item.source))


def _lookup_bits(layout: Layout) -> int:
    return layout.grouping.shard_bits + layout.grouping.minishard_bits


def _in_order(items: list[Item], layout: Layout) -> list[Item]:
    keyed, largest = [], Counter[int]()
    for _, members in by_source(items):
        members.sort(key=lambda item: (-item.work, item.id))
        group, minishard = layout.grouping.locate(members[0].id)
        work = sum(item.work for item in members)
        largest[group] = max(largest[group], work)
        # Small ones keep the shard's own order, so that it is assembled from long runs of each pack.
        keyed.append((group, -work if work > _SMALL_WORK else 0, minishard, members[0].id, members))
    keyed.sort(key=lambda key: (-largest[key[0]], *key[:4]))
    return [item for *_, members in keyed for item in members]
