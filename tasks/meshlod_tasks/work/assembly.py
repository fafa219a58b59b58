"""On the workers: publish one group from packs and from what it already holds."""

import os
import time
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from meshlod.errors import DatasetError, StorageError
from meshlod.precomputed import compression
from meshlod.precomputed.shard import ShardItem, shard_chunks
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Store
from meshlod.storage.extents import read_extents
from meshlod_tasks.output.packs import read_pack
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.record.ledger import Ledger, ledger_name, load_ledger, save_ledger
from meshlod_tasks.output.record.rows import Rows
from meshlod_tasks.output.record.stored import (
    Whereabouts,
    fragments_of,
    in_shard,
    shard_contents,
    unsharded_names,
)
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.work.totals import Outcome


def write_group(
    workspace: Workspace, record: Record, group: int, removed: np.ndarray | None, outcomes: Sequence[Outcome]
) -> float:
    """Publish one group, and return the seconds taken. Safe to repeat after a crash at any point.

    With `removed`, even an empty one, the group is written although nothing in it was built.
    """
    started, store, layout = time.perf_counter(), workspace.store, record.layout
    workspace.check()
    fresh, new = _built(store, layout.grouping, group, outcomes)
    if not new and removed is None:
        return 0.0
    removed = fresh.ids[:0] if removed is None else removed
    fresh.table["generation"] = record.generation
    old = (load_ledger(store, group) or Ledger()).rows
    kept = old.take(~np.isin(old.ids, np.concatenate([fresh.ids, removed])))
    rows = Rows.joined([kept, fresh]).by_id()
    save_ledger(store, group, Ledger(rows), pending=True)
    size = None
    if not layout.sharded:
        _write_files(workspace, new)
        store.delete([name for segment in removed.tolist() for name in reversed(unsharded_names(segment))])
    elif len(rows):
        size = _write_shard(workspace, layout.grouping, group, new, kept)
    else:
        store.delete([layout.grouping.file_name(group)])
    workspace.check()
    if len(rows):
        save_ledger(store, group, Ledger(rows, size))
    else:
        store.delete([ledger_name(group)])
    store.delete([ledger_name(group, pending=True)])
    return time.perf_counter() - started


def _built(
    store: Store, grouping: Sharding, group: int, outcomes: Sequence[Outcome]
) -> tuple[Rows, list[Whereabouts]]:
    rows, places = [], []
    for name, kept in (share for outcome in outcomes for share in outcome.shares):
        pack = read_pack(store, name)
        ours = (grouping.shards(pack.rows.ids) == group) & (True if kept is None else kept)
        rows.append(pack.rows.take(ours))
        places += pack.whereabouts(name, ours)
    return Rows.joined(rows), places


def _checked(store: Store, one: Whereabouts, data: Iterator[bytes], manifest: bytes) -> Iterator[bytes]:
    """Raises before its end if they are damaged, so that the file which is being written never appears."""
    checksum = 0
    for part in data:
        checksum = zlib.crc32(part, checksum)
        yield part
    if zlib.crc32(manifest, checksum) != one.checksum:
        raise _damaged(store, one.data.name, f"segment {one.id} fails its checksum")


def _damaged(store: Store, name: str, how: object) -> DatasetError:
    # The pending ledger is still there, so the next run checks each segment of the group.
    return DatasetError(f"{store.path(name)} is damaged: {how}")


def _write_shard(
    workspace: Workspace, sharding: Sharding, shard: int, new: list[Whereabouts], kept: Rows
) -> int:
    store, name = workspace.store, sharding.file_name(shard)
    stored = list(new)
    if len(kept):
        entry = store.stat(name)
        contents = shard_contents(store, sharding, shard, entry.size) if entry else {}
        if missing := [segment for segment in kept.ids.tolist() if segment not in contents]:
            raise _damaged(store, name, f"segment {missing[0]} is missing")
        stored += in_shard(kept, contents)
    ids = np.array([one.id for one in stored], np.uint64)
    stored = [stored[row] for row in np.lexsort((ids, sharding.minishards(ids))).tolist()]
    manifests = [
        compression.decode(raw, sharding.data_encoding) if one.manifest.name == name else raw
        for one, raw in zip(stored, read_extents(store, (one.manifest for one in stored)), strict=True)
    ]
    due = zip(stored, fragments_of(store, stored), manifests, strict=True)

    def chunks() -> Iterator[bytes]:
        items = (
            ShardItem(s.id, raw, s.data.end - s.data.start) for s, raw in zip(stored, manifests, strict=True)
        )
        yield from shard_chunks(sharding, items, lambda _: _checked(store, *next(due)))
        workspace.check()

    return store.write(name, chunks()).size


def _write_files(workspace: Workspace, new: list[Whereabouts]) -> None:
    store = workspace.store
    manifests = read_extents(store, (one.manifest for one in new))
    for one, unchecked, manifest in zip(new, fragments_of(store, new), manifests, strict=True):
        workspace.check()
        data, (data_name, index_name) = _checked(store, one, unchecked, manifest), unsharded_names(one.id)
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
