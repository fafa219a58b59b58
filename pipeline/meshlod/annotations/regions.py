"""The hierarchy that a table's rows form, and the tags by which the viewer finds a region and its parts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from meshlod.annotations.headings import plain
from meshlod.annotations.properties import Properties
from meshlod.annotations.values import is_gap, parse_id
from meshlod.errors import InputError
from meshlod.parsing.text import listed, quoted

PART_OF = "part_of"
"""The text property of a region that is meshed within its ancestors: their ids, outermost first, with `/`."""
MOST_LEVELS = 100
"""Each region lists its ancestors, so depth must be bounded for memory to be. Real atlases reach 10."""

RegionKey = int | str
"""A region's id, or its name if the table gives it none."""


class Kin(NamedTuple):
    """What one row says of its place in a hierarchy, as it is written."""

    parent: str = ""
    path: tuple[str, ...] = ()
    """Outermost first. It may end with the row itself."""
    label: int | None = None
    """The voxel value of a region that goes by its name."""


@dataclass(slots=True)
class RegionTree:
    parents: dict[RegionKey, RegionKey | None] = field(default_factory=dict)
    """For every region, also those that are only named as a parent."""
    labels: dict[str, int] = field(default_factory=dict)
    """The voxel values of regions that go by name, where they are given."""
    fault: str | None = None
    """Why the rows form no tree. This matters only once the tree is asked for."""

    def ancestors(self, region: RegionKey) -> list[RegionKey]:
        """Outermost first."""
        line: list[RegionKey] = []
        while (parent := self.parents.get(line[-1] if line else region)) is not None:
            if parent == region or parent in line:
                circle = (
                    [region, *line, parent] if parent == region else [*line[line.index(parent) :], parent]
                )
                raise InputError(f"its parents form a cycle: {listed(map(_spelled, circle))}")
            if len(line) == MOST_LEVELS:
                raise InputError(
                    f"{_spelled(region)} has more than {MOST_LEVELS} ancestors, or they form a cycle"
                )
            line.append(parent)
        return line[::-1]

    @property
    def has_parents(self) -> bool:
        return any(parent is not None for parent in self.parents.values())


def is_acronym(heading: str) -> bool:
    return plain(heading) in ("acronym", "abbreviation", "abbrev", "abbr")


def acronym_of(row: Properties) -> str | None:
    return next((text for heading, text in row.strings.items() if is_acronym(heading)), None)


def grow_tree(kin: Sequence[tuple[RegionKey, Kin]], rows: Mapping[RegionKey, Properties]) -> RegionTree:
    """A parent may be given by its id, its acronym or its name."""
    tree = RegionTree(dict.fromkeys(rows))
    tree.labels = {key: own.label for key, own in kin if own.label and isinstance(key, str)}
    if not any(own.parent or own.path for _, own in kin):
        return tree
    known: dict[str, set[RegionKey]] = {}
    for names in (lambda key: key, lambda key: acronym_of(rows[key]), lambda key: rows[key].label):
        spelled: dict[str, set[RegionKey]] = {}
        for key in rows:
            spelled.setdefault(str(names(key) or ""), set()).add(key)
        known = spelled | known
    try:
        for key, own in kin:
            path = [region for cell in own.path if (region := _region(cell, known))]
            if own.path and own.path[-1].isdecimal() and (odd := [r for r in path if isinstance(r, str)]):
                raise InputError(f"the path of {_spelled(key)} holds {quoted(odd[0])}, which is no id")
            for parent, child in pairwise(path if path[-1:] == [key] else [*path, key]):
                _link(tree, child, parent)
            _link(tree, key, _region(own.parent, known))
        # Some ontologies make the one root its own parent.
        if len(roots := [key for key, parent in tree.parents.items() if parent in (None, key)]) == 1:
            tree.parents[roots[0]] = None
        for key in tree.parents:
            tree.ancestors(key)
    except InputError as error:
        tree.fault = str(error)
    return tree


def with_region_tags(tree: RegionTree, rows: Mapping[RegionKey, Properties]) -> dict[RegionKey, Properties]:
    """The rows that gain tags: their ancestors' acronyms or else names, and their own acronym."""
    inner = set() if tree.fault else set(tree.parents.values())
    acronyms = {key: acronym for key, row in rows.items() if (acronym := acronym_of(row))}
    names = {key: rows[key].label if key in rows else None for key in tree.parents if key in inner}
    words = {key: name or key for key, name in names.items() if name or isinstance(key, str)} | acronyms
    tags = _distinct_tags((key, str(words[key])) for key in tree.parents if key in words)
    tagged = {}
    for key, row in rows.items():
        line = [*(tree.ancestors(key) if not tree.fault else ()), *([key] if key in acronyms else ())]
        if gained := [tags[region] for region in line if region in tags]:
            tagged[key] = row._replace(tags=tuple(dict.fromkeys([*gained, *row.tags])))
    return tagged


def split_path(cell: str) -> tuple[str, ...]:
    """As `/997/8/`, `[997, 8]` or `Brain > Cortex`."""
    words = re.findall(r"[^\s/,;>|\[\]()]+", "" if is_gap(cell) else cell)
    if not words or (words[-1].isdecimal() and not re.search(r"\w \w", re.sub(r"\d +\d", "", cell))):
        return tuple(words)
    return tuple(filter(None, map(str.strip, re.split(r"[>|;]" if re.search("[>|;]", cell) else "/", cell))))


def _region(cell: str, known: Mapping[str, set[RegionKey]]) -> RegionKey | None:
    """None for the ways in which tables say that there is no parent."""
    if cell and (keys := known.get(cell)):
        if len(keys) > 1:
            raise InputError(f"the parent {quoted(cell)} may be any of {listed(sorted(map(_spelled, keys)))}")
        return next(iter(keys))
    if is_gap(cell) or re.fullmatch(r"-1([.,]0*)?", cell):
        return None
    return (parse_id(cell) or None) if re.fullmatch(r"[-+]?[0-9][0-9.,]*([eE]\+?[0-9]+)?", cell) else cell


def _link(tree: RegionTree, child: RegionKey, parent: RegionKey | None) -> None:
    if parent is None:
        return
    if (earlier := tree.parents.get(child)) not in (None, parent):
        raise InputError(
            f"it gives {_spelled(child)} two parents, {_spelled(earlier)} and {_spelled(parent)}"
        )
    tree.parents[child] = parent
    tree.parents.setdefault(parent, None)


def _distinct_tags(words: Iterable[tuple[RegionKey, str]]) -> dict[RegionKey, str]:
    """The viewer ignores a tag's case, and Allen has both `CM` and `cm`. The later one gets its id added."""
    tags: dict[RegionKey, str] = {}
    spellings: dict[str, str] = {}
    for key, word in words:
        tag = "_".join(word.lstrip("# ").split())
        if tag:
            tags[key] = (
                tag if spellings.setdefault(tag.lower(), tag) == tag else f"{tag}_{key}".replace(" ", "_")
            )
    return tags


def _spelled(region: RegionKey | None) -> str:
    return quoted(region) if isinstance(region, str) else str(region)
