"""Decide whether a destination may be written to, and find out what it holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from meshlod.config.settings import MESHING_KEYS, VOLUME_KEYS, Settings
from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.precomputed.info import INFO_TYPE, Info, parse_object
from meshlod.sources.pieces.rows import text_digest
from meshlod.storage import Entry, Store, is_temporary
from meshlod_tasks.output.proof import PROPERTIES, dataset_files, remove_dataset
from meshlod_tasks.output.record.files import RecordError
from meshlod_tasks.output.record.layout import RECORD, Layout, Record
from meshlod_tasks.output.record.ledger import recorded_groups, recorded_rows
from meshlod_tasks.output.record.recovery import GroupFiles, read_holding
from meshlod_tasks.output.record.rows import Rows

_MESH_TYPES = (INFO_TYPE, "neuroglancer_legacy_mesh")
_LAYOUT_KEYS = {"bits", "unsharded"}
"""With the sharding, these stand in `info`, so that segments cannot change to other values one by one."""
_SEGMENT_FILE = re.compile(r"([1-9][0-9]{0,19})(\.index)?")
_ADVICE = "Choose another output, or pass --overwrite to replace the mesh dataset there (other files stay)."


@dataclass(frozen=True, slots=True)
class Wanted:
    """The dataset that a run is asked for."""

    settings: Settings
    sharded: bool
    sharding: dict[str, Any]
    """The sharding keys that the user has set."""
    overwrite: bool
    rebuild: bool
    from_voxels: bool = False
    """Whether a source is a volume or its pieces, so that the keys for volumes count."""


@dataclass
class Destination:
    store: Store
    record: Record | None = None
    """The stored build record. None unless this run updates the dataset that is there."""
    groups: dict[int, bool] = field(default_factory=dict)
    """Those that have a ledger, and whether one is pending."""
    replaced: list[Entry] = field(default_factory=list)
    """The files of the dataset that is to be overwritten."""
    staying: dict[str, int] = field(default_factory=dict)
    """The size of each other file outside subfolders, whether ours or the user's."""
    has_info: bool = False
    as_found: Record | None = field(init=False)
    """`record` before this run changed it."""

    may_revert: bool = True
    """Whether this run has changed nothing but the record."""

    def __post_init__(self) -> None:
        self.as_found = self.record

    def revert(self) -> None:
        """For a run that is refused after all."""
        if self.may_revert and self.as_found:
            self.adopt(self.as_found)

    def adopt(self, record: Record) -> None:
        """Clear what is to be overwritten and save the record, once there is something to publish."""
        if self.record is None and self.replaced:
            remove_dataset(self.store, self.replaced)
        if record != self.record:
            record.save(self.store)
            self.record = record

    def look_again(self) -> None:
        """After this run has written groups."""
        if self.record:
            self.groups = recorded_groups(self.store)
            self.staying = {entry.name: entry.size for entry in self.store.entries(recursive=False)}

    def group_files(self, layout: Layout) -> dict[int, GroupFiles]:
        """For each group that has a ledger, or a file under a name that it could need."""
        found = {group: GroupFiles(group, {}, True, pending) for group, pending in self.groups.items()}
        for name, size in self.staying.items():
            if layout.sharded:
                group = layout.grouping.shard_named(name)
            else:
                match = _SEGMENT_FILE.fullmatch(name)
                group = layout.group_of(int(match[1])) if match and int(match[1]) < 2**64 else None
            if group is not None:
                found.setdefault(group, GroupFiles(group, {})).sizes[name] = size
        return found

    def published_rows(self) -> Iterator[Rows]:
        """What was published when the run began, one group at a time."""
        if self.record:
            for seen in self.group_files(self.record.layout).values():
                yield read_holding(self.store, self.record.layout, seen).ledger.rows

    def generation_for(self, wanted: Wanted) -> int:
        """`--rebuild` begins a generation, unless it resumes a rebuild that broke off."""
        if self.record is None:
            return 0
        resumed = self.record.rebuilding and not changed_settings(self.record, wanted)
        return self.record.generation + (wanted.rebuild and not resumed)

    def epoch_for(self, wanted: Wanted) -> int:
        """It follows from the dataset that is replaced, so the same command resumes with the same one."""
        if self.record or not wanted.overwrite:
            return self.record.epoch if self.record else 0
        return text_digest(repr(sorted(self.replaced))) % 2**53


def probe(store: Store, write: bool) -> None:
    try:
        store.probe(write)
    except StorageError as error:
        raise ConfigError(str(error)) from None


def open_destination(store: Store, wanted: Wanted) -> Destination:
    """Find out what a destination holds. Raises ConfigError if writing would cost the user anything."""
    top = {entry.name: entry for entry in store.entries(recursive=False)}
    info = _mesh_info(store) if "info" in top else None
    try:
        record = Record.load(store)
        # Without `info` the record is that of an overwrite that broke off, which the same command resumes.
        if record and not (wanted.overwrite and "info" in top):
            _check_same(store, record, wanted, info)
            for _ in recorded_rows(store) if wanted.overwrite else ():
                pass  # A damaged ledger raises.
            return _to_update(store, record, top, has_info=info is not None)
    except RecordError:
        if not wanted.overwrite:
            raise
    return _to_fill(store, top, info, wanted.overwrite)


def changed_settings(record: Record, wanted: Wanted) -> dict[str, tuple[Any, Any]]:
    """The recorded and the new value of each setting that all of a dataset's segments must share."""
    then, now = {**Settings().to_json(), **record.settings}, wanted.settings.to_json()
    free = VOLUME_KEYS.difference(MESHING_KEYS if wanted.from_voxels and _has_voxels(record) else ())
    shared = (key for key in now if key != "algorithm" and key not in free)
    return {key: (then[key], now[key]) for key in shared if then[key] != now[key]}


def _has_voxels(record: Record) -> bool:
    defaults = Settings().to_json()
    return bool(record.volumes) or any(
        record.settings.get(k, defaults[k]) != defaults[k] for k in MESHING_KEYS
    )


def _to_update(store: Store, record: Record, top: dict[str, Entry], has_info: bool) -> Destination:
    groups = recorded_groups(store)
    for name in top if record.layout.sharded else ():
        if (shard := record.layout.grouping.shard_named(name)) is not None and shard not in groups:
            raise RecordError(f"{store.path(name)} is not in the build record. {_ADVICE}")
    sizes = {name: entry.size for name, entry in top.items()}
    return Destination(store, record, groups, staying=sizes, has_info=has_info)


def _to_fill(
    store: Store, top: dict[str, Entry], info: dict[str, Any] | None, overwrite: bool
) -> Destination:
    replaced = dataset_files(store, top, info)
    proven = {entry.name for entry in replaced}
    others = top.keys() - proven
    taken = [PROPERTIES] if PROPERTIES not in proven and store.stat(PROPERTIES) else []
    taken += [name for name in sorted(others) if name.endswith(".shard") and not proven]
    if taken:
        raise ConfigError(
            f"{store.url} holds {taken[0]}, and no mesh info there shows it to be part of a mesh dataset. "
            "It may belong to a volume, so it is never replaced. Choose another output."
        )
    for entry in () if overwrite else store.entries():
        if not (entry.name.startswith(".") or is_temporary(entry.name)):
            if proven:
                raise ConfigError(f"{store.url} already holds a mesh dataset with no build record. {_ADVICE}")
            raise ConfigError(
                f"{store.url} already holds other files, such as {entry.name}. "
                "Choose another output, or pass --overwrite to build beside them (they stay)."
            )
    return Destination(store, replaced=replaced, staying={name: top[name].size for name in others})


def _mesh_info(store: Store) -> dict[str, Any] | None:
    """The destination's `info`, which must describe meshes. None if it is ours and damaged."""
    try:
        info = parse_object(store.read("info") or b"")
    except DatasetError:
        if store.stat(RECORD):
            return None
        info = {}
    if "scales" in info:
        raise ConfigError(
            f"{store.url} is a volume. Build into a folder within it, such as {store.path('mesh')}, "
            f"and pass --link-volume {store.url}"
        )
    if info.get("@type") not in _MESH_TYPES:
        raise ConfigError(f"{store.path('info')} does not describe meshes, so it is never replaced")
    return info


def _check_same(store: Store, record: Record, wanted: Wanted, info: dict[str, Any] | None) -> None:
    if record.encoder > wanted.settings.algorithm:
        raise RecordError(f"{store.url} was built by a newer meshlod: upgrade this one. {_ADVICE}")
    then = {**record.layout.grouping.to_json(), "unsharded": not record.layout.sharded}
    now = {"unsharded": not wanted.sharded, **wanted.sharding}
    changes = changed_settings(record, wanted)
    changes |= {key: (then[key], now[key]) for key in now if then[key] != now[key]}
    if "unit" in changes:
        changes.pop("voxel_grid", None)  # It follows from the unit, and is no key that a user could set.
    in_place = not changes.keys() & {*_LAYOUT_KEYS, *now}
    if changes and not (in_place and wanted.rebuild):
        listed = "; ".join(f"{key} was {_shown(a)} and is now {_shown(b)}" for key, (a, b) in changes.items())
        rebuild = " With --rebuild it changes in place, and stays readable meanwhile." if in_place else ""
        raise RecordError(f"{store.url} was built with other settings: {listed}. {_ADVICE}{rebuild}")
    try:
        same = info is None or Info.from_json(info) == record.layout.info(wanted.settings)
    except DatasetError:
        same = False
    if not same:
        raise RecordError(f"{store.path('info')} was changed since meshlod wrote it. {_ADVICE}")


def _shown(value: Any) -> str:
    return "unset" if value in (None, []) else str(value).lower() if isinstance(value, bool) else str(value)
