"""Take in the meshes, the volume or the table that a Python program hands over."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from meshlod.errors import ConfigError, InputError
from meshlod.sources.model import Source
from meshlod.sources.objects import ObjectSource, as_mesh, has_arrays, identity_of, mesh_bytes
from meshlod.storage.extents import Extent
from meshlod_tasks.output.record.rows import Rows, fingerprint_of
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.work.outcomes import Failure, Item

if TYPE_CHECKING:
    from meshlod_tasks.planning.inputs import Inputs

_PACK_BYTES = 2**25
_FUNCTION_TRIANGLES = 30_000
"""A guess, since a function's mesh is not made until a worker calls it."""


@dataclass(frozen=True, slots=True)
class Handed:
    """What cannot stand in a config."""

    meshes: Iterable[Any] | None = None
    """Pairs of a key and a mesh."""
    array: Any = None
    table: Any = None
    mapping: Any = None


def add_objects(
    inputs: "Inputs",
    pairs: Iterable[Any],
    workspace: Workspace | None,
    published: Iterable[Rows],
) -> None:
    """Arrays go to scratch files as they are drawn, so memory stays bounded and any cluster can read them.

    Without a `workspace` they are only counted. So are those that are `published` as they are.
    """
    spool, items = _Spool(workspace), []
    # A table may give a mesh another id, or merge it with one that has changed.
    ledgers = () if inputs.table else published
    unchanged = {mark for rows in ledgers for mark in rows.table[["id", "fingerprint"]].tolist()}
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ConfigError(f"sources must give (id or name, mesh) pairs, found {type(pair).__name__}")
        key, value = pair
        name, segment = str(key), None
        try:
            segment, label = identity_of(key)
            if callable(value) and not has_arrays(value):
                items.append(
                    Item(ObjectSource(name, label, 0, "", make=value), segment, _FUNCTION_TRIANGLES, 1)
                )
                continue
            mesh = as_mesh(value)
        except InputError as error:
            inputs.failures.append(Failure.of(name, error, segment))
            continue
        data = mesh_bytes(mesh)
        source = ObjectSource(name, label, len(data), hashlib.sha256(data).hexdigest()[:32])
        if (segment, fingerprint_of(source)) not in unchanged:
            source = source._replace(stored=spool.add(data))
        items.append(Item(source, segment, len(mesh.faces), 1))
    spool.flush()
    # The table names these meshes as it would name files.
    named = [Source("", item.source.name, "ply", 0, "") for item in items]
    for item, file in zip(items, inputs.table.assign(named) if inputs.table else named, strict=True):
        assigned = dict(file.assigned).get("")
        inputs.add(item._replace(id=assigned or item.id), assigned is not None)


class _Spool:
    def __init__(self, workspace: Workspace | None) -> None:
        self._workspace = workspace
        self._name, self._size = "", 0
        self._waiting: list[bytes] = []

    def add(self, data: bytes) -> tuple[str, Extent] | None:
        if self._workspace is None:
            return None
        self._name = self._name or self._workspace.new_pack()
        extent = Extent(self._name, self._size, self._size + len(data))
        self._waiting.append(data)
        self._size = extent.end
        if self._size >= _PACK_BYTES:
            self.flush()
        return self._workspace.url, extent

    def flush(self) -> None:
        if self._workspace and self._waiting:
            self._workspace.store.write(self._name, self._waiting)
        self._name, self._size, self._waiting = "", 0, []
