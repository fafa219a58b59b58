"""The groups and arrays of a container, and finding the one that is meant."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from meshlod.errors import InputError
from meshlod.sources.volumes.archive import Archive, folder_above
from meshlod.sources.volumes.metadata import Json, member, parse_json, read_json
from meshlod.sources.volumes.voxels import MOST_SHOWN, only_one
from meshlod.storage import Store, locate, open_relative
from meshlod.storage.store import stays_inside

_DEEPEST = 4
_MOST_SCALES = 32


class Node(NamedTuple):
    store: Store
    attributes: Json
    array: Json | None
    """The metadata of an array; None for a group."""

    @property
    def name(self) -> str:
        return locate(self.store.url)[1]

    @property
    def ome(self) -> Json:
        """Where OME's metadata is: from version 0.5 on, under a key of its own."""
        return member(self.attributes, "ome", dict) or self.attributes


def zarr_node(store: Store) -> Node:
    if metadata := read_json(store, "zarr.json"):
        is_array = metadata.get("node_type") == "array"
        return Node(store, member(metadata, "attributes", dict), metadata if is_array else None)
    return Node(store, read_json(store, ".zattrs") or {}, read_json(store, ".zarray"))


def n5_node(store: Store) -> Node:
    attributes = read_json(store, "attributes.json") or {}
    return Node(store, attributes, attributes if "dimensions" in attributes else None)


def below(store: Store, path: object) -> Store:
    if not stays_inside(str(path).strip("/")):
        raise InputError(f"its metadata names {str(path)[:60]!r}, which is not a folder inside it")
    return store.below(str(path)) if isinstance(store, Archive) else open_relative(store, str(path))


def attributes_above(store: Store, names: Sequence[str], levels: int) -> list[tuple[Store, Json]]:
    """The enclosing folders, nearest first, each with the first of these files that it lets us read."""
    found = []
    for _ in range(levels):
        if store.url.lower().endswith((".zarr", ".n5")) or not (above := folder_above(store)):
            break
        store = above
        files = ((name, store.glance(name)) for name in names)
        name, data = next(((name, data) for name, data in files if data), ("", b"{}"))
        found.append((store, parse_json(data, store.path(name))))
    return found


def groups_above(store: Store, levels: int) -> list[Node]:
    found = attributes_above(store, ("zarr.json", ".zattrs"), levels)
    return [Node(above, member(members, "attributes", dict) or members, None) for above, members in found]


def only_volume(group: Node, read_node: Callable[[Store], Node]) -> Node:
    """The one array or pyramid below a group that does not say where its data is."""
    if not group.store.can_list():
        raise InputError("it is a group, and its server does not list its files: give an array's address")
    found: dict[str, Node] = {}
    for folder in (waiting := sorted(group.store.folders())):
        if len(found) > MOST_SHOWN or folder.rpartition("/")[2].startswith("."):
            continue
        node = read_node(below(group.store, folder))
        if "painteraData" in node.attributes:
            folder, node = f"{folder}/data", read_node(below(node.store, "data"))
        if node.array or "multiscales" in node.ome or read_node(below(node.store, "s0")).array:
            found[folder] = node
        elif folder.count("/") < _DEEPEST:
            waiting += [f"{folder}/{name}" for name in sorted(node.store.folders())]
    return found[only_one(sorted(found), "arrays")]


def all_scales(group: Node, read_node: Callable[[Store], Node]) -> Iterator[Node]:
    """The arrays `s0`, `s1` and so on."""
    for mip in range(_MOST_SCALES):
        if not (node := read_node(below(group.store, f"s{mip}"))).array:
            return
        yield node


def scale_of(group: Node, mip: int, read_node: Callable[[Store], Node]) -> Node | None:
    """The array `s<mip>` of a pyramid; None if the group is not one."""
    if (node := read_node(below(group.store, f"s{mip}"))).array:
        return node
    if mip and read_node(below(group.store, "s0")).array:
        raise InputError(f"--mip {mip} was asked for, but it has no array s{mip}")
    return None
