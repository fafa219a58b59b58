"""Decide whether a destination may be written to, and find out what it holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.precomputed.info import INFO_TYPE, Info, parse_object
from meshlod.storage import Entry, Store, is_temporary
from meshlod_tasks.output.proof import PROPERTIES, dataset_files, remove_dataset
from meshlod_tasks.output.record.files import RecordError
from meshlod_tasks.output.record.layout import RECORD, Layout, Record
from meshlod_tasks.output.record.recovery import Published, read_published
from meshlod_tasks.output.record.stored import unsharded_names

_MESH_TYPES = (INFO_TYPE, "neuroglancer_legacy_mesh")
_LAYOUT_KEYS = {"bits", "unsharded"}
"""With the sharding, these stand in `info`, so that segments cannot change to other values one by one."""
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


@dataclass
class Destination:
    store: Store
    record: Record | None = None
    """The stored build record. None unless this run updates the dataset that is there."""
    published: Published = field(default_factory=Published)
    replaced: list[Entry] = field(default_factory=list)
    """The files of the dataset that is to be overwritten."""
    others: set[str] = field(default_factory=set)
    """The files outside subfolders that belong to no mesh dataset."""
    has_info: bool = False

    def adopt(self, record: Record) -> None:
        """Clear what is to be overwritten and save the record, once there is something to publish."""
        if self.record is None and self.replaced:
            remove_dataset(self.store, self.replaced)
        if record != self.record:
            record.save(self.store)
            self.record = record

    def check_names(self, layout: Layout, ids: Iterable[int]) -> None:
        """Refuse to publish these segments if their files would take the place of the user's."""
        for name in sorted(self.others) if layout.sharded else ():
            if layout.grouping.shard_named(name) is not None:
                raise ConfigError(f"{self.store.path(name)} is not ours, and a shard would replace it")
        for segment in ids if self.others and not layout.sharded else ():
            for name in self.others.intersection(unsharded_names(segment)):
                raise ConfigError(
                    f"{self.store.path(name)} is not ours, and segment {segment} would replace it"
                )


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
            return _to_update(store, record, top, has_info=info is not None)
    except RecordError:
        if not wanted.overwrite:
            raise
    return _to_fill(store, top, info, wanted.overwrite)


def changed_settings(record: Record, settings: Settings) -> dict[str, tuple[Any, Any]]:
    """The recorded and the new value of each setting that all of a dataset's segments must share."""
    then, now = {**Settings().to_json(), **record.settings}, settings.to_json()
    shared = (key for key in now if key != "algorithm" and key not in VOLUME_KEYS)
    return {key: (then[key], now[key]) for key in shared if then[key] != now[key]}


def _to_update(store: Store, record: Record, top: dict[str, Entry], has_info: bool) -> Destination:
    layout = record.layout
    published = read_published(store, layout, {name: entry.size for name, entry in top.items()})
    if layout.sharded:
        for name in top:
            if (shard := layout.grouping.shard_named(name)) is not None and shard not in published.groups:
                raise RecordError(f"{store.path(name)} is not in the build record. {_ADVICE}")
        return Destination(store, record, published, has_info=has_info)
    ours = {name for segment in published.segments for name in unsharded_names(segment)}
    ours.update(name for recovered in published.recovered.values() for name in recovered.stray)
    return Destination(store, record, published, others=top.keys() - ours, has_info=has_info)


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
    return Destination(store, replaced=replaced, others=others)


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
    changes = changed_settings(record, wanted.settings)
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
    return "unset" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
