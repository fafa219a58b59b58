"""The groups and arrays of a container, and finding the one that is meant."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from meshlod.errors import InputError
from meshlod.sources.volumes.metadata import Json, member, parse_json, read_json
from meshlod.storage import Store, locate, open_relative
from meshlod.storage.store import stays_inside

_DEEPEST = 4
_MOST_SHOWN = 8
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
    return open_relative(store, str(path))


def attributes_above(store: Store, names: Sequence[str], levels: int) -> list[tuple[Store, Json]]:
    """The enclosing folders, nearest first, each with the first of these files that it lets us read."""
    found = []
    for _ in range(levels):
        if store.url.lower().endswith((".zarr", ".n5")) or not locate(store.url)[1]:
            break
        store = locate(store.url)[0]
        files = ((name, store.glance(name)) for name in names)
        name, data = next(((name, data) for name, data in files if data), ("", b"{}"))
        found.append((store, parse_json(data, store.path(name))))
    return found


def only_volume(group: Node, read_node: Callable[[Store], Node]) -> Node:
    """The one array or pyramid below a group that does not say where its data is."""
    if not group.store.can_list():
        raise InputError("it is a group, and its server does not list its files: give an array's address")
    found: dict[str, Node] = {}

    def enter(folder: str) -> bool:
        if len(found) > _MOST_SHOWN or folder.rpartition("/")[2].startswith("."):
            return False
        node = read_node(below(group.store, folder))
        if node.array or "multiscales" in node.ome or read_node(below(node.store, "s0")).array:
            found[folder] = node
            return False
        return folder.count("/") < _DEEPEST

    for _ in group.store.entries(enter=enter):
        pass
    return found[only_one(sorted(found), "arrays")]


def only_one(names: Sequence[str], what: str) -> str:
    if not names:
        raise InputError(f"it is a group that holds no {what}")
    if len(names) > 1:
        shown = ", ".join(name[:80] for name in names[:_MOST_SHOWN]) + ", ..." * (len(names) > _MOST_SHOWN)
        raise InputError(f"it holds several {what}, so add one of these to its path: {shown}")
    return names[0]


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
