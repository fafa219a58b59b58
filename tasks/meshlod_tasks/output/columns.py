"""Lay columns of segment properties over one another, and compare them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.precomputed.columns import (
    DESCRIPTION,
    LABEL,
    TAGS,
    TEXT,
    Column,
    Columns,
    PropertyColumns,
    contains,
    objects,
)
from meshlod_tasks.output.record.rows import Rows

NO_COLUMN = Column.of({})


def columns_from(entries: Iterable[tuple[int, Properties]]) -> Columns:
    def each() -> Iterator[tuple[str, int, Any]]:
        for segment, entry in entries:
            own = (LABEL, entry.label), (DESCRIPTION, entry.description), (TAGS, entry.tags)
            yield from ((name, segment, value) for name, value in own if value)
            yield from (
                (name, segment, cell) for name, cell in (*entry.numbers.items(), *entry.strings.items())
            )

    return from_cells(each())


def columns_of(rows: Rows) -> PropertyColumns:
    """What the sources said of these segments, whose ids ascend."""
    ids, which = np.ascontiguousarray(rows.ids), rows.table["details"]
    said = (Properties(one.label, None, {}, one.tags, dict(one.strings)) for one in rows.details)
    texts = {}
    for name, (places, values) in columns_from(enumerate(said)).items():
        having = contains(places, which.astype(np.uint64))
        texts[name] = Column(ids[having], values[places.searchsorted(which[having])])
    numbers = {name: Column(ids, values.copy()) for name, values in rows.numbers.items()}
    return PropertyColumns(ids, layered(chosen(numbers, lambda _, column: ~np.isnan(column.values)), texts))


def layered(*layers: Columns) -> Columns:
    """Where several give a value, the last counts."""
    names = dict.fromkeys(name for layer in layers for name in layer)
    return {name: _joined([layer[name] for layer in layers if name in layer]) for name in names}


def chosen(columns: Columns, keep: Callable[[str, Column], np.ndarray]) -> Columns:
    """The cells for which `keep` is true, and no column that is left empty."""
    masks = ((name, column, keep(name, column)) for name, column in columns.items())
    return {name: column if kept.all() else column.where(kept) for name, column, kept in masks if kept.any()}


def agrees(column: Column, other: Column) -> np.ndarray:
    """For each cell of `column`, whether `other` has the same."""
    same = contains(other.ids, column.ids)
    same[same] = column.values[same] == other.values[other.ids.searchsorted(column.ids[same])]
    return same


def same_columns(first: Columns, second: Columns) -> bool:
    return first.keys() == second.keys() and all(
        len(column.ids) == len(second[name].ids) and agrees(column, second[name]).all()
        for name, column in first.items()
    )


def cells(columns: Columns) -> Iterator[tuple[str, int, Any]]:
    return ((name, *cell) for name, column in columns.items() for cell in column.cells().items())


def from_cells(kept: Iterable[tuple[str, int, Any]]) -> Columns:
    columns: defaultdict[str, dict[int, Any]] = defaultdict(dict)
    for name, segment, value in kept:
        columns[name][segment] = tuple(value) if isinstance(value, list) else value
    return {name: Column.of(column) for name, column in columns.items()}


def title_of(name: str) -> str:
    return name.removeprefix(TEXT).lstrip("\0")


def describe_changes(old: Columns, new: Columns) -> list[str]:
    """A line for each property that differs."""
    names = sorted(old.keys() | new.keys())
    lines = (_change(title_of(name), old.get(name, NO_COLUMN), new.get(name, NO_COLUMN)) for name in names)
    return [line for line in lines if line]


def _joined(columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    ids = np.concatenate([column.ids for column in columns])
    order = np.argsort(ids, kind="stable")
    ids = ids[order]
    last = np.append(ids[1:] != ids[:-1], True)[: len(ids)]
    if any(column.values.dtype == object for column in columns):
        columns = [
            Column(c.ids, objects(c.cells().values(), len(c.ids))) if c.values.dtype == float else c
            for c in columns
        ]
    return Column(ids[last], np.concatenate([column.values for column in columns])[order[last]])


def _change(name: str, old: Column, new: Column) -> str | None:
    staying = contains(new.ids, old.ids)
    kinds = {
        "removed": old.ids[~staying],
        "changed": old.ids[staying & ~agrees(old, new)],
        "added": new.ids[~contains(old.ids, new.ids)],
    }
    if not (kinds := {kind: ids for kind, ids in kinds.items() if len(ids)}):
        return None
    counts = ", ".join(f"{len(ids):,} {kind}" for kind, ids in kinds.items())
    first = int(next(iter(kinds.values()))[0])
    found = (column.where(column.ids == first).cells() for column in (old, new))
    before, after = (f"{cell[first]!r:.60}" if cell else "none" for cell in found)
    return f"{name}: {counts} (segment {first}: {before} to {after})"
