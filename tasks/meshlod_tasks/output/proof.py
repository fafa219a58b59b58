"""Which files of a destination are provably a mesh dataset, and the removal of those for `--overwrite`.

A name alone proves nothing: a sharded volume also keeps its voxels in `HEX.shard`.
"""

import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from meshlod.errors import DatasetError
from meshlod.precomputed.info import INFO_TYPE
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Entry, Store
from meshlod.storage.store import stays_inside
from meshlod_tasks.output.record import FOLDER, GIVEN, files
from meshlod_tasks.output.record.layout import RECORD, Record
from meshlod_tasks.output.record.ledger import LEDGERS, recorded_groups, recorded_rows
from meshlod_tasks.output.record.recovery import file_sizes
from meshlod_tasks.output.record.stored import shard_contents

PROPERTIES = f"{PROPERTIES_FOLDER}/info"

_REMOVING = f"{FOLDER}/removing"
"""Lists the files of a dataset while they are removed, since its `info` and record go first."""
_LEGACY_FILE = re.compile(r"[0-9]+:0(:.*)?")
_MANIFEST_FILE = re.compile(r"([0-9]+)\.index")
_PACKED = re.compile(r"\.(gz|br|zstd)$")


def dataset_files(store: Store, top: Mapping[str, Entry], info: dict[str, Any] | None) -> list[Entry]:
    """The files that provably belong to a mesh dataset. `top` holds those outside subfolders."""
    record = None
    with suppress(files.RecordError):
        record = Record.load(store)
    plain = {name: _PACKED.sub("", name) for name in top}
    proven = set(_ours(store, record, top)) if record else set(_described(info or {}, set(plain.values())))
    if info:
        proven.update(filter(_LEGACY_FILE.fullmatch, plain.values()))
    found = [entry for name, entry in top.items() if (name if record else plain[name]) in proven]

    has_record = store.stat(RECORD) is not None
    below = {RECORD, GIVEN, _REMOVING, *([PROPERTIES] if has_record else []), *_named_properties(info or {})}
    below.update(["info"] if info or has_record else [])
    found += [*filter(None, map(store.stat, sorted(below))), *store.entries(LEDGERS)]
    return list({*found, *_left_half_removed(store, top)})


def remove_dataset(store: Store, entries: list[Entry]) -> None:
    """Delete the files that `dataset_files` found. Safe to repeat after a crash at any point."""
    files.save(store, _REMOVING, {"files": entries})
    for names in ([RECORD], ["info"], [entry.name for entry in entries if entry.name != _REMOVING]):
        store.delete(names)
    store.delete([_REMOVING])


def _described(info: dict[str, Any], names: set[str]) -> Iterator[str]:
    """The files that the viewer would ask for, going by another tool's `info`."""
    if info.get("@type") != INFO_TYPE:
        return
    if info.get("sharding") is None:
        for match in filter(None, map(_MANIFEST_FILE.fullmatch, names)):
            yield from (match[0], match[1])
        return
    with suppress(DatasetError):
        sharding = Sharding.from_json(info["sharding"])
        yield from (name for name in names if sharding.shard_named(name) is not None)


def _ours(store: Store, record: Record, top: Mapping[str, Entry]) -> Iterator[str]:
    """The files that the ledgers list, and those whose ledger is lost but whose content fits the record."""
    sharding = record.layout.grouping
    if record.layout.sharded:
        groups = recorded_groups(store)
        for name, entry in top.items():
            shard = sharding.shard_named(name)
            if shard is not None and (shard in groups or _reads_as_shard(store, sharding, shard, entry)):
                yield name
        return
    listed: set[str] = set()
    with suppress(files.RecordError):
        listed.update(name for rows in recorded_rows(store) for name, _ in file_sizes(rows))
    with suppress(files.RecordError):
        for rows in recorded_rows(store, pending=True):
            listed.update(name for name, size in file_sizes(rows) if name in top and top[name].size == size)
    yield from listed
    for match in filter(None, map(_MANIFEST_FILE.fullmatch, top.keys() - listed)):
        with suppress(DatasetError, KeyError):
            if Manifest.from_bytes(store.read(match[0]) or b"").data_size == top[match[1]].size:
                yield from (match[0], match[1])


def _reads_as_shard(store: Store, sharding: Sharding, shard: int, entry: Entry) -> bool:
    try:
        ids = shard_contents(store, sharding, shard, entry.size)
    except DatasetError:
        return False
    return bool(ids) and all(sharding.locate(segment)[0] == shard for segment in ids)


def _named_properties(info: dict[str, Any]) -> list[str]:
    folder = info.get("segment_properties")
    name = posixpath.normpath(f"{folder}/info")
    return [name] if isinstance(folder, str) and "/" in name and stays_inside(name) else []


def _left_half_removed(store: Store, top: Mapping[str, Entry]) -> Iterator[Entry]:
    with suppress(files.RecordError):
        for listed in (
            files.load(store, _REMOVING, lambda members: [Entry(*e) for e in members["files"]]) or ()
        ):
            if (top.get(listed.name) if "/" not in listed.name else store.stat(listed.name)) == listed:
                yield listed
