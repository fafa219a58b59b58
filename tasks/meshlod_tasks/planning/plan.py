"""What a run has to do: compare the inputs with what is published, and put the work in order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from meshlod.errors import ConfigError
from meshlod.sources.kinds import AnySource, members_of
from meshlod_tasks.output.destination import Destination, Wanted, changed_settings
from meshlod_tasks.output.record.layout import Layout, Record
from meshlod_tasks.output.record.ledger import fingerprint_of, origin_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Item

_SMALL_WORK = 20_000


@dataclass
class Plan:
    record: Record
    """What the build record is to say while the plan is carried out."""
    items: list[Item]
    """The segments to build: group by group, largest first within each, and a source's segments together."""
    unchanged: int
    gone: list[int]
    """Published segments that no source gives any more, and that stay."""
    removed: list[int]
    """Published segments that no source gives any more, and that are pruned."""
    rewritten: set[int]
    """Groups to be written even if nothing in them is built."""
    older: int
    """How many segments of an earlier encoder stay as they are."""
    notes: list[str]

    @property
    def layout(self) -> Layout:
        return self.record.layout

    def part(self, index: int, count: int) -> list[Item]:
        return [item for item, part in zip(self.items, self.parts(count), strict=True) if part == index]

    def parts(self, count: int) -> Iterator[int]:
        """Each item's part. Parts are runs of equal work, so each touches few groups."""
        total, before = sum(item.work for item in self.items), 0
        for item in self.items:
            yield (before + item.work // 2) * count // total
            before += item.work


def make_plan(
    inputs: Inputs, destination: Destination, wanted: Wanted, prune: bool, allow_empty: bool
) -> Plan:
    """Decide what to build and remove. `allow_empty` confirms that a SOURCE with no meshes is empty."""
    published, old = destination.published, destination.record
    if inputs.empty and destination.replaced and not allow_empty:
        raise ConfigError(f"Nothing was overwritten, because {_empty_text(inputs)}")
    layout, notes = _choose_layout(inputs, destination, wanted)
    destination.check_names(layout, inputs.items)
    generation = generation_of(destination, wanted)
    rebuilding = bool(old and (old.rebuilding or wanted.rebuild))
    record = Record(wanted.settings.to_json(), layout, generation, rebuilding)
    changed = [item for item in inputs.items.values() if _is_due(item, destination, generation)]

    gone, removed = _without_source(inputs, destination), []
    if gone and (prune or wanted.overwrite):
        if not inputs.complete:
            notes.append("Nothing was pruned, because some sources could not be listed.")
        elif inputs.empty and not allow_empty:
            inputs.warnings.append(f"Nothing was pruned, because {_empty_text(inputs)}")
        else:
            gone, removed = [], gone
    notes += _remarks(inputs, destination, wanted, gone)
    rewritten = published.unsound_shards(layout) | set(map(layout.group_of, removed))
    renewed = {*removed, *(item.id for item in changed)}
    older = sum(k.encoder < record.encoder and i not in renewed for i, k in published.segments.items())
    unchanged = len(inputs.items) - len(changed)
    return Plan(record, _in_order(changed, layout), unchanged, gone, removed, rewritten, older, notes)


def generation_of(destination: Destination, wanted: Wanted) -> int:
    """`--rebuild` begins a generation, unless it resumes a rebuild that broke off."""
    if (old := destination.record) is None:
        return 0
    resumed = old.rebuilding and not changed_settings(old, wanted.settings)
    return old.generation + (wanted.rebuild and not resumed)


def _choose_layout(inputs: Inputs, destination: Destination, wanted: Wanted) -> tuple[Layout, list[str]]:
    triangles = sum(item.triangles for item in inputs.items.values())
    ideal = Layout.choose(wanted.sharded, max(len(inputs.items), 1), triangles, wanted.sharding)
    layout = destination.record.layout if destination.record else ideal
    if wanted.sharded and _lookup_bits(ideal) > _lookup_bits(layout) + 4:
        return layout, ["The dataset has outgrown its shard layout; --overwrite would choose a new one."]
    return layout, []


def _is_due(item: Item, destination: Destination, generation: int) -> bool:
    known = destination.published.segments.get(item.id)
    if known is None or known.generation < generation or known.fingerprint != fingerprint_of(item.source):
        return True
    return any(member.format == "function" for member in members_of(item.source))


def _without_source(inputs: Inputs, destination: Destination) -> list[int]:
    """The published ids whose source is gone. A file that is there but unreadable is not gone."""
    if inputs.unknown:
        return []
    unreadable = {origin_of(failure.path) for failure in inputs.failures}
    unreadable.update(origin_of(path) for path, _ in inputs.skipped)
    failed = {failure.id for failure in inputs.failures}
    return sorted(
        segment
        for segment, known in destination.published.segments.items()
        if segment not in inputs.items and segment not in failed and known.origin not in unreadable
    )


def _remarks(inputs: Inputs, destination: Destination, wanted: Wanted, gone: list[int]) -> Iterator[str]:
    published, old = destination.published, destination.record
    if damaged := sum(recovered.damaged for recovered in published.recovered.values()):
        yield (
            f"Found {counted(damaged, 'published segment')} missing or damaged. "
            "Those that still have a source are built again."
        )
    if old and old.rebuilding and not wanted.rebuild:
        yield "An earlier --rebuild had not finished, so this run carries it on."
    if old and gone and (keys := changed_settings(old, wanted.settings)):
        yield f"With no source, {counted(len(gone), 'segment')} cannot take the new {', '.join(keys)}."
    if gone and not inputs.table:
        new = {
            origin_of(i.source.name)
            for i in inputs.items.values()
            if i.id not in published.segments and i.siblings == 1
        }
        if moved := sum(published.segments[segment].origin in new for segment in gone):
            yield f"The files of {counted(moved, 'kept segment')} now give other ids. Was a --table left out?"


def _empty_text(inputs: Inputs) -> str:
    return (
        f"{inputs.empty[0]} holds no meshes, as a share that is not mounted would. "
        "If it is meant to be empty, add --allow-empty-source."
    )


def by_source(items: Sequence[Item]) -> Iterator[tuple[AnySource, list[Item]]]:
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
