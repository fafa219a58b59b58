"""On the workers: compare what the sources give some groups with what those groups have published."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from meshlod.errors import ConfigError
from meshlod.precomputed.columns import contains
from meshlod.sources.pieces.rows import pieces_of, run_starts
from meshlod.storage import open_store
from meshlod.storage.extents import Extent
from meshlod.storage.parcels import wrap
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.record.recovery import GroupFiles, Holding, file_sizes, read_holding
from meshlod_tasks.output.record.stored import unsharded_names
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.counting import EXAMPLES, Selection
from meshlod_tasks.planning.indexing import PieceIndex
from meshlod_tasks.planning.inputs import CLASHES_SHOWN
from meshlod_tasks.planning.lots import cut_lots, work_of
from meshlod_tasks.work.outcomes import Lot

OFFER = np.dtype([("id", "<u8"), ("fingerprint", "<u8"), ("always", "?"), ("index", "<i4"), ("row", "<i8")])
"""A segment that a source gives. `always` builds it whatever its fingerprint. `index` is -1 for one that
the client has listed, and `row` is its place in that list or index."""


@dataclass(frozen=True, slots=True)
class PlanningOrders:
    """What every planning task is told. A task takes the groups whose lowest `span_bits` are the same."""

    url: str
    record: Record
    span_bits: int
    indexes: Sequence[PieceIndex]
    selection: Selection
    unreadable: np.ndarray | None
    """The origins of sources that are there but failed. None if nobody can tell which segments are gone."""
    failed: np.ndarray
    """Ids whose sources are there but failed."""
    prune: bool
    scratch: Workspace | None
    """Where lots are stored. None in a dry run."""
    most_ids: int
    """How many new and changed ids a task may return."""


@dataclass
class Differences:
    """Of some groups. Every member adds up, and none holds an object for each segment."""

    offered: int = 0
    published: int = 0
    due: int = 0
    replaced: int = 0
    """Of those due, the ones that are published."""
    older: int = 0
    damaged: int = 0
    clashes: int = 0
    piece_bytes: int = 0
    piece_triangles: int = 0
    lots: list[Lot] = field(default_factory=list)
    listed: list[np.ndarray] = field(default_factory=list)
    """The rows of the client's list that are due."""
    new_ids: list[np.ndarray] = field(default_factory=list)
    changed_ids: list[np.ndarray] = field(default_factory=list)
    removed: list[tuple[int, np.ndarray]] = field(default_factory=list)
    """Groups that are to be written even if nothing in them is built, with the ids to prune."""
    unsound: list[GroupFiles] = field(default_factory=list)
    """Groups whose ledgers must be corrected."""
    gone: Counter[int] = field(default_factory=Counter)
    """By origin, the published segments that no source gives any more, and that stay."""
    first_gone: list[int] = field(default_factory=list)
    first_clashes: list[tuple[int, int, int]] = field(default_factory=list)
    """An id, and the two indexes that give it."""
    standing: list[int] = field(default_factory=list)
    """Those of the unreadable origins and failed ids that have a published mesh."""

    def add(self, other: "Differences") -> None:
        for member in fields(self):
            total = getattr(self, member.name)
            total += getattr(other, member.name)
            setattr(self, member.name, total)
        self.first_gone = sorted(self.first_gone)[:EXAMPLES]
        self.first_clashes = sorted(self.first_clashes)[:CLASHES_SHOWN]


class _IndexedSpan:
    """The bins of one index that hold a span's segments."""

    def __init__(self, orders: PlanningOrders, index: PieceIndex, span: int) -> None:
        step = 2 ** min(orders.span_bits, index.bins.shard_bits)
        self.index, self._numbers = index, range(span % step, len(index.summaries), step)
        tables, rows = [], 0
        for number in self._numbers:
            segments = index.read(number)
            ours = orders.record.layout.grouping.shards(segments["id"]) % 2**orders.span_bits == span
            tables.append(segments[ours & orders.selection.divide(index, segments)[0]])
            tables[-1]["first"] += rows
            rows += index.summaries[number].rows
        self.segments = np.concatenate(tables)

    @cached_property
    def rows(self) -> np.ndarray:
        return np.concatenate([self.index.read(number, pieces=True) for number in self._numbers])


def compare_span(
    orders: PlanningOrders, span: int, listed: np.ndarray, seen: dict[int, GroupFiles]
) -> Differences:
    """`listed` has an `OFFER` row for each of the span's segments from files and Python objects."""
    store, layout, found = open_store(orders.url), orders.record.layout, Differences()
    indexed = [_IndexedSpan(orders, index, span) for index in orders.indexes]
    offers = np.concatenate([listed, *(_offers(one.segments, number) for number, one in enumerate(indexed))])
    groups = layout.grouping.shards(offers["id"])
    order = np.lexsort((offers["id"], groups))
    offers, groups = offers[order], groups[order]
    if len(twice := np.flatnonzero(offers["id"][1:] == offers["id"][:-1])):
        found.clashes = len(twice)
        found.first_clashes = [
            (int(offers["id"][at]), int(offers["index"][at]), int(offers["index"][at + 1]))
            for at in twice[:CLASHES_SHOWN]
        ]
        return found
    starts = run_starts(groups)
    by_group = dict(zip(groups[starts].tolist(), np.split(offers, starts[1:]), strict=False))
    name, pages, size = orders.scratch.new_pack() if orders.scratch else "", [], 0
    for group in sorted(by_group.keys() | seen.keys()):
        files = seen.get(group) or GroupFiles(group, {})
        due = _compare(
            orders, by_group.get(group, offers[:0]), read_holding(store, layout, files), files, found
        )
        found.listed.append(due["row"][due["index"] < 0])
        for number in np.unique(due["index"][due["index"] >= 0]).tolist():
            source = indexed[number]
            for some in cut_lots(source.segments[due["row"][due["index"] == number]], layout.grouping):
                stored = None
                if orders.scratch:
                    pages.append(wrap({"rows": pieces_of(some, source.rows)}))
                    stored = orders.scratch.url, Extent(name, size, size := size + len(pages[-1]))
                facts = int(some["id"][0]), int(some["triangles"].max()), len(some), int(work_of(some).sum())
                found.lots.append(Lot(source.index.source, *facts, stored))
                found.piece_bytes += int(some["size"].sum())
                found.piece_triangles += int(some["triangles"].sum())
    if orders.scratch and pages:
        orders.scratch.store.write(name, pages)
    for member in ("listed", "new_ids", "changed_ids"):
        if arrays := getattr(found, member):
            setattr(
                found,
                member,
                [np.concatenate(arrays)[: None if member == "listed" else orders.most_ids].copy()],
            )
    return found


def _offers(segments: np.ndarray, index: int) -> np.ndarray:
    offers = np.zeros(len(segments), OFFER)
    offers["id"], offers["fingerprint"] = segments["id"], segments["fingerprint"]
    offers["index"], offers["row"] = index, np.arange(len(segments))
    return offers


def _compare(
    orders: PlanningOrders, offers: np.ndarray, holding: Holding, files: GroupFiles, found: Differences
) -> np.ndarray:
    """Adds one group to `found`, and gives the offers that are due."""
    record, table = orders.record, holding.ledger.rows.table
    ids = np.ascontiguousarray(table["id"])
    if not record.layout.sharded:
        _check_names(orders.url, offers["id"], holding, files)
    known = contains(ids, offers["id"])
    rows, due = ids.searchsorted(offers["id"][known]), offers["always"] | ~known
    due[known] |= (table["fingerprint"][rows] != offers["fingerprint"][known]) | (
        table["generation"][rows] < record.generation
    )

    unreadable = np.isin(table["origin"], orders.unreadable if orders.unreadable is not None else ids[:0])
    failed = np.isin(ids, orders.failed)
    gone = ~(unreadable | failed) & (orders.unreadable is not None)
    gone[rows] = False
    stays = ~gone if orders.prune else np.ones(len(ids), np.bool_)
    stays[rows[due[known]]] = False

    more = Differences(
        len(offers), len(ids), int(due.sum()), int((due & known).sum()), damaged=holding.damaged
    )
    more.older = int((table["encoder"][stays] < record.encoder).sum())
    more.new_ids, more.changed_ids = [offers["id"][~known]], [offers["id"][due & known]]
    more.standing = [*np.unique(table["origin"][unreadable]).tolist(), *ids[failed].tolist()]
    more.unsound = [files] * holding.corrected
    if not orders.prune:
        origins, counts = np.unique(table["origin"][gone], return_counts=True)
        more.gone = Counter(dict(zip(origins.tolist(), counts.tolist(), strict=True)))
        more.first_gone = ids[gone][:EXAMPLES].tolist()
    rewritten = holding.corrected and record.layout.sharded and holding.ledger.shard_size is None
    if rewritten or (orders.prune and gone.any()):
        more.removed = [(files.group, ids[gone & orders.prune])]
    found.add(more)
    return offers[due]


def _check_names(url: str, ids: np.ndarray, holding: Holding, files: GroupFiles) -> None:
    """Refuse to publish unsharded segments whose files would take the place of the user's."""
    others = files.sizes.keys() - {name for name, _ in file_sizes(holding.ledger.rows)} - set(holding.stray)
    for segment in ids.tolist() if others else ():
        for name in others.intersection(unsharded_names(segment)):
            raise ConfigError(
                f"{open_store(url).path(name)} is not ours, and segment {segment} would replace it"
            )
