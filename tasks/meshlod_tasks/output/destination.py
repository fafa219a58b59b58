"""Decide whether a destination may be written to, and clear it when that was asked for."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.precomputed.info import INFO_TYPE, Info, parse_object
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.storage import Store, is_temporary, normalize
from meshlod_tasks.output.record.files import RecordError
from meshlod_tasks.output.record.layout import RECORD, Record
from meshlod_tasks.output.record.ledger import LEDGERS
from meshlod_tasks.output.record.recovery import Published, read_published
from meshlod_tasks.output.record.stored import unsharded_names

_MESH_TYPES = (INFO_TYPE, "neuroglancer_legacy_mesh")
_MESH_FILE = re.compile(r"([0-9a-f]+\.shard|[0-9]+\.index|[0-9]+:0(:.*)?)(\.gz)?")
_ADVICE = "Choose another output, or pass --overwrite to replace the mesh dataset there (other files stay)."


@dataclass
class Destination:
    store: Store
    record: Record | None = None
    """None unless this run carries on with what is there."""
    published: Published = field(default_factory=Published)
    replaced: list[str] = field(default_factory=list)
    """The files of the dataset that is to be overwritten, in a safe order for removal."""
    others: set[str] = field(default_factory=set)
    """Files at the top that belong to no mesh dataset."""
    has_info: bool = False

    def claim(self, record: Record) -> None:
        """Called only once there is something to publish, so that a run that fails early costs nothing."""
        if self.record is None:
            for names in ([RECORD], ["info"], self.replaced) if self.replaced else ():
                self.store.delete(names)
            record.save(self.store)
            self.record = record

    def check_names(self, ids: Iterable[int]) -> None:
        """For unsharded output, whose files are named by bare numbers."""
        for segment in ids if self.others else ():
            if (name := unsharded_names(segment)[0]) in self.others:
                raise ConfigError(f"{self.store.path(name)} is not ours, and segment {name} would replace it")


def check_apart(output: str, sources: Iterable[str]) -> None:
    """No source may be the destination or lie within it, also by way of a link."""

    def resolved(location: str) -> str:
        return location.rstrip("/") if "://" in location else os.path.realpath(location)

    inside = resolved(output).rstrip("/") + "/"
    for source in sources:
        if (resolved(normalize(source)) + "/").startswith(inside):
            raise ConfigError(f"the output {output} holds the source {source}; give it a folder of its own")


def probe(store: Store, write: bool) -> None:
    try:
        store.probe(write)
    except StorageError as error:
        raise ConfigError(str(error)) from None


def open_destination(
    store: Store, settings: Settings, sharded: bool, sharding: dict[str, Any], overwrite: bool
) -> Destination:
    """Reads only. Raises ConfigError where writing would cost the user something."""
    sizes = {entry.name: entry.size for entry in store.entries(recursive=False)}
    raw_info = store.read("info") if "info" in sizes else None
    info = _mesh_info(store, raw_info, ours=store.stat(RECORD) is not None) if raw_info is not None else None
    try:
        record = Record.load(store)
        # Without `info` the record is that of an overwrite that broke off, which the same command resumes.
        if record and not (overwrite and raw_info is not None):
            _check_same(store, record, settings, sharded, sharding, info)
            published = read_published(store, record.layout, sizes)
            for name in sizes:
                if (
                    name.endswith(".shard")
                    and record.layout.grouping.shard_named(name) not in published.groups
                ):
                    raise RecordError(f"{store.path(name)} is not in the build record. {_ADVICE}")
            return Destination(store, record, published, has_info=info is not None)
    except RecordError:
        if not overwrite:
            raise
    if not overwrite:
        for entry in store.entries():
            if not (entry.name.startswith(".") or is_temporary(entry.name)):
                what = "a mesh dataset with no build record" if info else f"other files, such as {entry.name}"
                raise ConfigError(f"{store.url} already holds {what}. {_ADVICE}")
    replaced = _dataset_files(store, sizes, info)
    return Destination(store, replaced=replaced, others=sizes.keys() - set(replaced))


def _mesh_info(store: Store, raw: bytes, ours: bool) -> dict[str, Any] | None:
    try:
        info = parse_object(raw)
    except DatasetError:
        if ours:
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


def _check_same(
    store: Store,
    record: Record,
    settings: Settings,
    sharded: bool,
    sharding: dict[str, Any],
    info: dict[str, Any] | None,
) -> None:
    then = {**Settings().to_json(), **record.layout.grouping.to_json(), **record.settings}
    then["unsharded"] = not record.layout.sharded
    now = {**settings.to_json(), "unsharded": not sharded, **sharding}
    if then["algorithm"] != now["algorithm"]:
        raise RecordError(f"{store.url} was built by a meshlod that encodes differently. {_ADVICE}")
    if changes := [
        f"{key} was {_shown(then[key])} and is now {_shown(now[key])}" for key in now if then[key] != now[key]
    ]:
        raise RecordError(f"{store.url} was built with other settings: {'; '.join(changes)}. {_ADVICE}")
    try:
        same = info is None or Info.from_json(info) == record.layout.info(settings)
    except DatasetError:
        same = False
    if not same:
        raise RecordError(f"{store.path('info')} was changed since meshlod wrote it. {_ADVICE}")


def _shown(value: Any) -> str:
    return "unset" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _dataset_files(store: Store, sizes: dict[str, int], info: dict[str, Any] | None) -> list[str]:
    # Fragments go before their manifests, which are what tells them from any other numbered file.
    names = [name for name in sizes if re.fullmatch("[0-9]+", name) and f"{name}.index" in sizes]
    names += [name for name in sizes if _MESH_FILE.fullmatch(name)]
    names += [entry.name for entry in store.entries(LEDGERS)]
    for folder in {PROPERTIES_FOLDER, str((info or {}).get("segment_properties", PROPERTIES_FOLDER))}:
        name, path = f"{folder.rstrip('/')}/info", Path(folder)
        if path.parts and not path.is_absolute() and ".." not in path.parts and store.stat(name):
            names.append(name)
    return names + [name for name in ("info", RECORD) if store.stat(name)]
