"""On the workers: publish one group from packs and from what it already holds."""

import os
import time
from collections.abc import Collection, Iterator, Sequence

from meshlod.errors import DatasetError, StorageError
from meshlod.precomputed import compression
from meshlod.precomputed.shard import ShardItem, shard_chunks
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Store
from meshlod.storage.extents import read_extents
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.record.ledger import Ledger, Row, checksum_of, ledger_name, load_ledger, save_ledger
from meshlod_tasks.output.record.stored import Stored, in_shard, shard_contents, unsharded_names
from meshlod_tasks.output.workspace import Workspace


def write_group(
    workspace: Workspace, record: Record, group: int, new: Sequence[Stored], removed: Collection[int]
) -> float:
    """Publish one group, and return the seconds taken. Safe to repeat after a crash at any point."""
    started, store, layout = time.perf_counter(), workspace.store, record.layout
    workspace.check()
    fresh = {one.row.id: one.row._replace(generation=record.generation) for one in new}
    old = load_ledger(store, group) or Ledger({})
    kept = [row for row in old.rows.values() if row.id not in fresh and row.id not in removed]
    rows = {**{row.id: row for row in kept}, **fresh}
    save_ledger(store, group, Ledger(rows), pending=True)
    size = None
    if not layout.sharded:
        _write_files(workspace, new)
        store.delete([name for segment in removed for name in reversed(unsharded_names(segment))])
    elif rows:
        size = _write_shard(workspace, layout.grouping, group, new, kept)
    else:
        store.delete([layout.grouping.file_name(group)])
    workspace.check()
    if rows:
        save_ledger(store, group, Ledger(rows, size))
    else:
        store.delete([ledger_name(group)])
    store.delete([ledger_name(group, pending=True)])
    return time.perf_counter() - started


def read_checked(store: Store, stored: Sequence[Stored]) -> Iterator[tuple[Row, bytes, bytes]]:
    """The row, fragments and manifest of each segment in a pack."""
    manifests = read_extents(store, (one.manifest for one in stored))
    fragments = read_extents(store, (one.data for one in stored))
    for one, data, manifest in zip(stored, fragments, manifests, strict=True):
        yield one.row, _checked(store, one, data, manifest), manifest


def _checked(store: Store, one: Stored, data: bytes, manifest: bytes) -> bytes:
    if checksum_of(data, manifest) != one.row.checksum:
        raise _damaged(store, one.data.name, f"segment {one.row.id} fails its checksum")
    return data


def _damaged(store: Store, name: str, how: object) -> DatasetError:
    # The pending ledger is still there, so the next run checks each segment of the group.
    return DatasetError(f"{store.path(name)} is damaged: {how}")


def _write_shard(
    workspace: Workspace, sharding: Sharding, shard: int, new: Sequence[Stored], kept: list[Row]
) -> int:
    store, name = workspace.store, sharding.file_name(shard)
    stored = list(new)
    if kept:
        entry = store.stat(name)
        contents = shard_contents(store, sharding, shard, entry.size) if entry else {}
        if missing := [row.id for row in kept if row.id not in contents]:
            raise _damaged(store, name, f"segment {missing[0]} is missing")
        stored += [in_shard(row, contents[row.id]) for row in kept]
    stored.sort(key=lambda one: (sharding.locate(one.row.id)[1], one.row.id))
    manifests = [
        compression.decode(raw, sharding.data_encoding) if one.manifest.name == name else raw
        for one, raw in zip(stored, read_extents(store, (one.manifest for one in stored)), strict=True)
    ]
    due = zip(stored, read_extents(store, (one.data for one in stored)), manifests, strict=True)

    def chunks() -> Iterator[bytes]:
        items = (ShardItem(s.row.id, raw, s.row.data_size) for s, raw in zip(stored, manifests, strict=True))
        yield from shard_chunks(sharding, items, lambda _: _checked(store, *next(due)))
        workspace.check()

    return store.write(name, chunks()).size


def _write_files(workspace: Workspace, new: Sequence[Stored]) -> None:
    store = workspace.store
    for row, data, manifest in read_checked(store, new):
        workspace.check()
        data_name, index_name = unsharded_names(row.id)
        if store.folder is None or store.stat(index_name) is None:
            store.write(data_name, data)
            store.write(index_name, manifest)
            continue
        # The old manifest does not fit the new fragments: nothing that can fail may come between the two.
        staged = {data_name: workspace.new_pack(), index_name: workspace.new_pack()}
        store.write(staged[data_name], data)
        store.write(staged[index_name], manifest)
        try:
            for name, scratch in staged.items():
                os.replace(store.path(scratch), store.path(name))
        except OSError as error:
            raise StorageError(f"cannot replace {store.path(data_name)}: {error.strerror}") from None
