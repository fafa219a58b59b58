"""BrainVISA hierarchies (`.hie`): a tree of region names, some with colours."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass

from meshlod.annotations.properties import Properties
from meshlod.annotations.regions import MOST_LEVELS, Kin
from meshlod.errors import InputError
from meshlod.parsing.ids import canonical, own_id
from meshlod.parsing.text import decode_text, quoted


@dataclass(slots=True)
class _Node:
    line: int
    parent: "_Node | None"
    name: str = ""
    color: str = ""
    label: int | None = None


def is_hierarchy(text: str) -> bool:
    lines = (line.partition("#")[0].split() for line in text[:100_000].split("\n"))
    return next(filter(None, lines), [])[:2] == ["*BEGIN", "TREE"]


def read_hierarchy(data: bytes) -> dict[str, Properties]:
    """By node name: the colour as `strings["color"]`, and the ancestors as tags, outermost first.

    A node without a colour takes its nearest ancestor's. Of two nodes with one name, the first counts.
    """
    return {name: properties for name, (properties, _) in parse_hierarchy(decode_text(data)).items()}


def parse_hierarchy(text: str) -> dict[str, tuple[Properties, Kin]]:
    """As `read_hierarchy`, with each node's parent, and its `roi_label` as its voxel value."""
    found: dict[str, tuple[Properties, Kin]] = {}
    for node in _nodes(text):
        if not node.name or node.name in found:
            continue
        lineage = [node]
        while parent := lineage[-1].parent:
            lineage.append(parent)
        color = next((member.color for member in lineage if member.color), None)
        tags = ("_".join(member.name.split()) for member in reversed(lineage[1:]) if member.name)
        properties = Properties(None, None, {}, tuple(dict.fromkeys(tags)), {"color": color} if color else {})
        above = (member.name for member in lineage[1:] if member.name not in ("", node.name))
        found[node.name] = properties, Kin(next(above, ""), label=node.label)
    return found


def look_up(hierarchy: Mapping[str, Properties], name: str) -> Properties | None:
    """For a fold that two sulci share, named `a+b`, the first part that the hierarchy has counts."""
    found = matching_name(hierarchy, name)
    return None if found is None else hierarchy[found]


def matching_name(names: Container[str], name: str) -> str | None:
    """The one of `names` that `look_up` would find."""
    name = canonical(name)
    return next((part for part in map(str.strip, (name, *name.split("+"))) if part in names), None)


def _nodes(text: str) -> list[_Node]:
    """In the order of the file."""
    nodes: list[_Node] = []
    unclosed: list[_Node] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split(None, 1)):
            continue
        key, value = words[0], "".join(words[1:]).strip()
        if key == "*BEGIN" and value.split()[:1] == ["TREE"]:
            if len(unclosed) == MOST_LEVELS:
                raise InputError(f"line {number}: the tree is more than {MOST_LEVELS} levels deep")
            nodes.append(_Node(number, unclosed[-1] if unclosed else None))
            unclosed.append(nodes[-1])
        elif not unclosed or key == "*BEGIN":
            raise InputError(f"line {number}: expected '*BEGIN TREE', found {quoted(line.strip())}")
        elif key == "*END":
            unclosed.pop()
        elif key == "name":
            unclosed[-1].name = canonical(value)
        elif key == "roi_label":
            unclosed[-1].label = own_id(value)
        elif key == "color":
            unclosed[-1].color = _color(value, number)
    if unclosed:
        raise InputError(f"truncated: the '*BEGIN TREE' of line {unclosed[-1].line} has no '*END'")
    if not nodes:
        raise InputError("expected a hierarchy that opens with '*BEGIN TREE', found none")
    return nodes


def _color(value: str, line: int) -> str:
    """A fourth number is the opacity, which the viewer has no use for."""
    channels = value.split()[:3]
    if len(channels) < 3 or not all(re.fullmatch("[0-9]{1,3}", c) and int(c) < 256 for c in channels):
        raise InputError(f"line {line}: expected a colour of 3 numbers from 0 to 255, found {quoted(value)}")
    return "#" + bytes(map(int, channels)).hex()
