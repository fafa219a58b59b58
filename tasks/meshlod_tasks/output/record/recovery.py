"""What a destination really holds: its ledgers, believed only as far as the stored files bear them out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from meshlod.errors import DatasetError
from meshlod.precomputed import compression
from meshlod.sources.model import Segment
from meshlod.storage import Store
from meshlod.storage.extents import read_extents
from meshlod_tasks.output.record import files
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.record.ledger import (
    LEDGERS,
    Ledger,
    Row,
    checksum_of,
    group_named,
    ledger_name,
    load_ledger,
    save_ledger,
)
from meshlod_tasks.output.record.stored import in_shard, shard_contents, unsharded_names


class Recovered(NamedTuple):
    """A group whose ledger must be corrected."""

    ledger: Ledger
    stray: list[str]
    """Files of unsharded segments that are ours, but damaged or half written."""
    damaged: int
    """How many segments that had been published are no longer whole."""


class Known(NamedTuple):
    """The part of a published segment's row that planning needs."""

    origin: int
    fingerprint: int
    encoder: int
    generation: int


@dataclass
class Published:
    segments: dict[int, Known] = field(default_factory=dict)
    listings: dict[int, list[Segment]] = field(default_factory=dict)
    """By fingerprint, the segments of each source that is published in full."""
    groups: set[int] = field(default_factory=set)
    recovered: dict[int, Recovered] = field(default_factory=dict)

    def unsound_shards(self, layout: Layout) -> set[int]:
        groups = (group for group, found in self.recovered.items() if found.ledger.shard_size is None)
        return set(groups) if layout.sharded else set()


def read_published(store: Store, layout: Layout, sizes: dict[str, int]) -> Published:
    """Read the ledgers, and write nothing. `sizes` has the bytes of each file at the destination's top."""
    names = {entry.name for entry in store.entries(LEDGERS)}
    groups = _groups(names)

    def read(group: int) -> tuple[Ledger, Recovered | None]:
        ledger = load_ledger(store, group) or Ledger({})
        pending = load_ledger(store, group, True) if ledger_name(group, True) in names else None
        if pending is None and _sizes_agree(layout, group, ledger, sizes):
            return ledger, None
        recovered = _recover(store, layout, group, ledger, pending, sizes)
        return recovered.ledger, recovered

    published = Published(groups=set(groups))
    listings: defaultdict[tuple[int, int], list[Segment]] = defaultdict(list)
    for group, (ledger, recovered) in zip(groups, files.overlapped(store, read, groups), strict=True):
        if recovered:
            published.recovered[group] = recovered
        for row in ledger.rows.values():
            published.segments[row.id] = Known(row.origin, row.fingerprint, row.encoder, row.generation)
            listings[row.fingerprint, row.siblings].append(Segment(row.id, row.label, row.triangles))
    published.listings = {key: found for (key, count), found in listings.items() if len(found) == count}
    return published


def commit_recovered(store: Store, published: Published) -> None:
    for group, recovered in published.recovered.items():
        store.delete(recovered.stray)
        save_ledger(store, group, recovered.ledger)
        store.delete([ledger_name(group, pending=True)])


def published_rows(store: Store, pending: bool = False) -> Iterator[Row]:
    groups = _groups(entry.name for entry in store.entries(LEDGERS))
    for ledger in files.overlapped(store, lambda group: load_ledger(store, group, pending), groups):
        yield from ledger.rows.values() if ledger else ()


def _groups(names: Iterable[str]) -> list[int]:
    return sorted({group for name in names if (group := group_named(name)) is not None})


def _sizes_agree(layout: Layout, group: int, ledger: Ledger, sizes: dict[str, int]) -> bool:
    if layout.sharded:
        return sizes.get(layout.grouping.file_name(group), -1) == ledger.shard_size
    return all(
        [sizes.get(name) for name in unsharded_names(row.id)] == [row.data_size, row.manifest_size]
        for row in ledger.rows.values()
    )


def _recover(
    store: Store, layout: Layout, group: int, ledger: Ledger, pending: Ledger | None, sizes: dict[str, int]
) -> Recovered:
    listed = {*ledger.rows, *(pending.rows if pending else ())}
    rows: dict[int, Row] = {}
    size = sizes.get(layout.grouping.file_name(group)) if layout.sharded else None
    exact = False
    for candidate in (pending, ledger) if pending else (ledger,):
        unproven = [row for row in candidate.rows.values() if row.id not in rows]
        if not layout.sharded:
            rows.update({row.id: row for row in unproven if _files_hold(store, row)})
        elif size is not None:
            try:
                contents = shard_contents(store, layout.grouping, group, size)
                stored = [in_shard(row, contents[row.id]) for row in unproven if row.id in contents]
                parts = read_extents(store, (extent for one in stored for extent in (one.data, one.manifest)))
                for one, data, manifest in zip(stored, parts, parts, strict=False):
                    if _holds(one.row, data, manifest, layout.grouping.data_encoding):
                        rows[one.row.id] = one.row
                exact = pending is not None and rows.keys() == contents.keys()
            except DatasetError:
                break
    lost = listed - rows.keys()
    damaged = len(lost & ledger.rows.keys() & (pending or ledger).rows.keys())
    stray = [] if layout.sharded else list(_stray_files(lost, ledger, pending, sizes))
    return Recovered(Ledger(rows, size if exact else None), stray, damaged)


def _stray_files(
    lost: set[int], ledger: Ledger, pending: Ledger | None, sizes: dict[str, int]
) -> Iterator[str]:
    """Of a segment that was never published, only a file of the announced size is ours."""
    for segment in lost:
        data, manifest = unsharded_names(segment)
        if segment in ledger.rows:
            yield from (manifest, data)
        elif pending:
            announced = {manifest: pending.rows[segment].manifest_size, data: pending.rows[segment].data_size}
            yield from (name for name, size in announced.items() if sizes.get(name) == size)


def _files_hold(store: Store, row: Row) -> bool:
    data, manifest = (store.read(name) for name in unsharded_names(row.id))
    return data is not None and manifest is not None and _holds(row, data, manifest, "raw")


def _holds(row: Row, data: bytes, manifest: bytes, encoding: str) -> bool:
    try:
        return checksum_of(data, compression.decode(manifest, encoding)) == row.checksum
    except DatasetError:
        return False
