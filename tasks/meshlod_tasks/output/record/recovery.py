"""What a group really holds: its ledgers, believed only as far as the stored files bear them out."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meshlod.errors import DatasetError
from meshlod.precomputed import compression
from meshlod.storage import Store
from meshlod.storage.extents import read_extents
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.record.ledger import Ledger, ledger_name, load_ledger, save_ledger
from meshlod_tasks.output.record.rows import Rows, checksum_of
from meshlod_tasks.output.record.stored import (
    checksum_of_slices,
    fragments_of,
    in_shard,
    shard_contents,
    unsharded_names,
)


class GroupFiles(NamedTuple):
    """What listing the destination showed of one group."""

    group: int
    sizes: dict[str, int]
    """Of the files whose names this group could have."""
    recorded: bool = False
    pending: bool = False


class Holding(NamedTuple):
    ledger: Ledger
    corrected: bool = False
    """Whether the stored ledger says otherwise."""
    stray: tuple[str, ...] = ()
    """Files of unsharded segments that are ours, but damaged or half written."""
    damaged: int = 0
    """How many segments that had been published are no longer whole."""


def read_holding(store: Store, layout: Layout, seen: GroupFiles) -> Holding:
    """Writes nothing."""
    if not seen.recorded:
        return Holding(Ledger())
    ledger = load_ledger(store, seen.group) or Ledger()
    pending = load_ledger(store, seen.group, True) if seen.pending else None
    if pending is None and _sizes_agree(layout, ledger, seen):
        return Holding(ledger)
    return _recover(store, layout, ledger, pending, seen)


def mend_ledger(store: Store, layout: Layout, seen: GroupFiles) -> None:
    holding = read_holding(store, layout, seen)
    store.delete(holding.stray)
    save_ledger(store, seen.group, holding.ledger)
    store.delete([ledger_name(seen.group, pending=True)])


def file_sizes(rows: Rows) -> Iterator[tuple[str, int]]:
    """The files that unsharded segments should have."""
    for segment, *sizes in rows.table[["id", "data_size", "manifest_size"]].tolist():
        yield from zip(unsharded_names(segment), sizes, strict=True)


def _sizes_agree(layout: Layout, ledger: Ledger, seen: GroupFiles) -> bool:
    if layout.sharded:
        return seen.sizes.get(layout.grouping.file_name(seen.group), -1) == ledger.shard_size
    return all(seen.sizes.get(name) == size for name, size in file_sizes(ledger.rows))


def _recover(
    store: Store, layout: Layout, ledger: Ledger, pending: Ledger | None, seen: GroupFiles
) -> Holding:
    size = seen.sizes.get(layout.grouping.file_name(seen.group)) if layout.sharded else None
    rows, exact = Rows(), False
    with suppress(DatasetError):
        contents = {} if size is None else shard_contents(store, layout.grouping, seen.group, size)
        for candidate in (pending, ledger) if pending else (ledger,):
            unproven = candidate.rows.take(~np.isin(candidate.rows.ids, rows.ids))
            whole = (
                _whole_in_shard(store, layout, unproven, contents)
                if layout.sharded
                else _whole_files(store, unproven)
            )
            rows = Rows.joined([rows, unproven.take(np.isin(unproven.ids, np.fromiter(whole, np.uint64)))])
        exact = pending is not None and len(rows) == len(contents)
    lost = ledger.rows.take(~np.isin(ledger.rows.ids, rows.ids))
    damaged = int(np.isin(lost.ids, (pending or ledger).rows.ids).sum())
    stray: list[str] = []
    if not layout.sharded:
        stray = [name for name, _ in file_sizes(lost)]
        if pending:  # Of a segment that was never published, only a file of the announced size is ours.
            new = pending.rows.take(~np.isin(pending.rows.ids, np.concatenate([rows.ids, lost.ids])))
            stray += [name for name, announced in file_sizes(new) if seen.sizes.get(name) == announced]
    # Reversed, so that a manifest goes before its fragments.
    return Holding(Ledger(rows.by_id(), size if exact else None), True, tuple(reversed(stray)), damaged)


def _whole_in_shard(store: Store, layout: Layout, rows: Rows, contents: dict) -> Iterator[int]:
    stored = sorted(in_shard(rows, contents), key=lambda one: one.data)
    manifests = read_extents(store, (one.manifest for one in stored))
    for one, data, manifest in zip(stored, fragments_of(store, stored), manifests, strict=True):
        checksum = checksum_of_slices(data)
        with suppress(DatasetError):
            if (
                zlib.crc32(compression.decode(manifest, layout.grouping.data_encoding), checksum)
                == one.checksum
            ):
                yield one.id


def _whole_files(store: Store, rows: Rows) -> Iterator[int]:
    for segment, checksum in rows.table[["id", "checksum"]].tolist():
        data, manifest = (store.read(name) for name in unsharded_names(segment))
        if data is not None and manifest is not None and checksum_of(data, manifest) == checksum:
            yield segment
