"""Segment properties as plain columns, which are easy to lay over one another and to compare."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from meshlod.annotations.properties import Properties
from meshlod.precomputed.properties import SegmentProperties

Columns = dict[str, dict[int, Any]]
"""By property name and then segment id: a text, a number or a tuple of tags."""

# The viewer knows these three by their type, so a number or a text may have the same name.
LABEL, DESCRIPTION, TAGS = "\0label", "\0description", "\0tags"


def columns_from(entries: Iterable[tuple[int, Properties]]) -> Columns:
    columns: defaultdict[str, dict[int, Any]] = defaultdict(dict)
    for segment, entry in entries:
        for name, value in ((LABEL, entry.label), (DESCRIPTION, entry.description), (TAGS, entry.tags)):
            if value:
                columns[name][segment] = value
        for name, cell in (*entry.numbers.items(), *entry.strings.items()):
            columns[name][segment] = cell
    return dict(columns)


def columns_of(stored: SegmentProperties) -> Columns:
    named: dict[str, Any] = {**stored.numbers, **stored.strings}
    named |= {LABEL: stored.labels, DESCRIPTION: stored.descriptions, TAGS: stored.tags}
    return {name: dict(column) for name, column in named.items() if column}


def as_properties(ids: Collection[int], columns: Columns) -> SegmentProperties:
    """A column that mixes texts and numbers becomes text."""
    named = {name: column for name, column in columns.items() if name not in (LABEL, DESCRIPTION, TAGS)}
    texts = {name for name, column in named.items() if any(isinstance(cell, str) for cell in column.values())}
    return SegmentProperties(
        ids=sorted(ids),
        labels=columns.get(LABEL, {}),
        descriptions=columns.get(DESCRIPTION, {}),
        numbers={name: column for name, column in named.items() if name not in texts},
        tags=columns.get(TAGS, {}),
        strings={name: {segment: str(cell) for segment, cell in named[name].items()} for name in texts},
    )


def layered(*layers: Columns) -> Columns:
    """Where several give a value, the last counts."""
    result: Columns = {}
    for layer in layers:
        for name, column in layer.items():
            result.setdefault(name, {}).update(column)
    return result


def cells(columns: Columns) -> Iterator[tuple[str, int, Any]]:
    return ((name, segment, value) for name, column in columns.items() for segment, value in column.items())


def from_cells(kept: Iterable[tuple[str, int, Any]]) -> Columns:
    columns: Columns = {}
    for name, segment, value in kept:
        columns.setdefault(name, {})[segment] = tuple(value) if isinstance(value, list) else value
    return columns


def describe_changes(old: Columns, new: Columns) -> list[str]:
    """A line for each property that differs."""
    names = sorted(old.keys() | new.keys())
    lines = (_change(name.lstrip("\0"), old.get(name, {}), new.get(name, {})) for name in names)
    return [line for line in lines if line]


def _change(name: str, old: Mapping[int, Any], new: Mapping[int, Any]) -> str | None:
    kinds = {
        "removed": old.keys() - new.keys(),
        "changed": {segment for segment in old.keys() & new.keys() if old[segment] != new[segment]},
        "added": new.keys() - old.keys(),
    }
    if not (kinds := {kind: ids for kind, ids in kinds.items() if ids}):
        return None
    counts = ", ".join(f"{len(ids):,} {kind}" for kind, ids in kinds.items())
    first = min(next(iter(kinds.values())))
    before, after = (f"{column[first]!r:.60}" if first in column else "none" for column in (old, new))
    return f"{name}: {counts} (segment {first}: {before} to {after})"
