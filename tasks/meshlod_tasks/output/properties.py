"""Work out a dataset's segment properties, so that no published value goes unless the user asks.

Values come from three layers: what each mesh's file said, what a source dataset or volume lists, and what
the user gave in a table. The record keeps the last of these, so a later build needs no table.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError, DatasetError
from meshlod.precomputed.columns import Column, Columns, PropertyColumns, contains
from meshlod.precomputed.property_reader import read_properties
from meshlod.precomputed.property_writer import property_chunks
from meshlod_tasks.output.columns import (
    NO_COLUMN,
    agrees,
    cells,
    chosen,
    columns_from,
    describe_changes,
    from_cells,
    layered,
    same_columns,
    title_of,
)
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.proof import PROPERTIES
from meshlod_tasks.output.record import GIVEN, files
from meshlod_tasks.terminal.text import counted


@dataclass(frozen=True, slots=True)
class Earlier:
    """The segment properties as a run finds them."""

    published: bytes | None
    given: Columns
    """The values that came from tables, or from an edit of the published file."""
    recorded: bool
    """False if part of `given` is so far known only from the published file."""
    keep: bool
    """False if the user has asked to drop them, or to replace the whole dataset."""


class Updated(NamedTuple):
    properties: PropertyColumns
    changed: bool
    """False if the published file already says the same."""
    given: Columns
    changes: list[str]
    notes: list[str]


def read_earlier(
    destination: Destination, listed: Mapping[int, Properties], drop: bool, own: Callable[[], PropertyColumns]
) -> Earlier:
    """Read the published properties, before any ledger changes. `listed` is what the sources say now, and
    `own` gives what the ledgers do."""
    store, record = destination.store, destination.record
    if record is None:
        names = [entry.name for entry in destination.replaced if entry.name.endswith("/info")]
        return Earlier(store.read(names[0]) if names else None, {}, recorded=True, keep=False)
    raw = store.read(PROPERTIES)
    if drop:
        return Earlier(raw, {}, recorded=True, keep=False)
    given = files.load(store, GIVEN, lambda members: from_cells(members["cells"])) or {}
    if raw is None or zlib.crc32(raw) in record.properties:
        return Earlier(raw, given, recorded=True, keep=True)
    try:
        published = read_properties(raw).columns
    except DatasetError as error:
        raise ConfigError(
            f"{store.path(PROPERTIES)}: {error}. Repair it, or pass --drop-properties to write it anew."
        ) from None
    # The record does not know this file, so whatever the sources cannot explain is the user's.
    ids, columns = own()
    expected = _as_read(PropertyColumns(ids, layered(columns, columns_from(listed.items()), given)))
    edits = chosen(published, lambda name, column: ~agrees(column, expected.get(name, NO_COLUMN)))
    return Earlier(raw, layered(given, edits), recorded=False, keep=True)


def record_earlier(destination: Destination, earlier: Earlier) -> None:
    """Save what `read_earlier` inferred, which could not be inferred again from changed ledgers."""
    if not earlier.recorded and destination.record:
        _save_given(destination, earlier.given)
        destination.adopt(replace(destination.record, properties=(zlib.crc32(earlier.published or b""),)))


def update_properties(
    earlier: Earlier,
    own: PropertyColumns,
    listed: Mapping[int, Properties],
    table: Mapping[int, Properties],
    rebuilt: np.ndarray,
) -> Updated:
    """Work out the properties to publish. `own` has what each listed segment's file said. `table` decides
    only its own rows and columns. `rebuilt` ascends."""
    tabled, in_table = columns_from(table.items()), np.array(sorted(table), np.uint64)

    def present(_: str, column: Column) -> np.ndarray:
        return contains(own.ids, column.ids)

    def undecided(name: str, column: Column) -> np.ndarray:
        return present(name, column) & ~(contains(in_table, column.ids) & (name in tabled))

    def orphaned(name: str, column: Column) -> np.ndarray:
        explained = contains(rebuilt, column.ids) | contains(columns.get(name, NO_COLUMN).ids, column.ids)
        return undecided(name, column) & ~explained

    kept = chosen(earlier.given, undecided)
    given = layered(kept, chosen(tabled, present))
    columns = layered(own.columns, chosen(columns_from(listed.items()), present), given)
    if earlier.published is not None and _spells(property_chunks(own.ids, columns), earlier.published):
        return Updated(PropertyColumns(own.ids, columns), not earlier.keep, given, [], _kept_notes(kept))
    old = _parsed(earlier.published)
    # A source dataset that is gone or unreadable no longer lists the names that it once gave.
    if old and earlier.keep and (orphans := chosen(old.columns, orphaned)):
        kept, columns = layered(kept, orphans), layered(orphans, columns)
    properties = PropertyColumns(own.ids, columns)
    changes = describe_changes(old.columns, _as_read(properties)) if old else []
    same = earlier.keep and old and not changes and np.array_equal(np.sort(old.ids), own.ids)
    return Updated(properties, not same, given, changes, _kept_notes(kept))


def write_properties(destination: Destination, earlier: Earlier, updated: Updated) -> None:
    new_values = not same_columns(updated.given, earlier.given)
    if updated.changed or new_values:
        record_earlier(destination, earlier)
    if new_values or not earlier.keep:
        _save_given(destination, updated.given)
    if updated.changed:
        _replace_published(destination, updated.properties)


def unlist(destination: Destination, earlier: Earlier, removed: np.ndarray) -> None:
    """Take segments off the viewer's list before their meshes go, so that it never lists a missing one."""
    if (stored := _parsed(earlier.published)) and len(staying := np.setdiff1d(stored.ids, removed)) < len(
        stored.ids
    ):
        _replace_published(destination, stored._replace(ids=staying))


def _replace_published(destination: Destination, properties: PropertyColumns) -> None:
    assert destination.record
    present, checksum = zlib.crc32(destination.store.read(PROPERTIES) or b""), 0
    chunks = list(property_chunks(*properties))
    for chunk in chunks:
        checksum = zlib.crc32(chunk, checksum)
    if checksum != present or not _spells(chunks, destination.store.read(PROPERTIES) or b""):
        # Both checksums are recorded first, so that either file is known to be ours after a crash.
        destination.adopt(replace(destination.record, properties=(present, checksum)))
        destination.store.write(PROPERTIES, chunks)


def _spells(chunks: Iterable[bytes], raw: bytes) -> bool:
    at = 0
    for chunk in chunks:
        if not raw.startswith(chunk, at):
            return False
        at += len(chunk)
    return at == len(raw)


def _save_given(destination: Destination, given: Columns) -> None:
    if given:
        files.save(destination.store, GIVEN, {"cells": list(cells(given))})
    else:
        destination.store.delete([GIVEN])


def _as_read(properties: PropertyColumns) -> Columns:
    """With tags and long numbers as the file spells them. Plain numbers stay as they are."""
    plain = chosen(
        {name: column for name, column in properties.columns.items() if _is_plain(column)},
        lambda _, column: contains(properties.ids, column.ids),
    )
    others = {name: column for name, column in properties.columns.items() if not _is_plain(column)}
    raw = b"".join(property_chunks(properties.ids, others)) if others else None
    return {**plain, **(read_properties(raw).columns if raw else {})}


def _is_plain(column: Column) -> bool:
    return column.values.dtype == float and bool((np.abs(column.values) < 2**24).all())


def _parsed(raw: bytes | None) -> PropertyColumns | None:
    """None if the file is missing or damaged."""
    with suppress(DatasetError):
        return read_properties(raw or b"")
    return None


def _kept_notes(kept: Columns) -> list[str]:
    if not kept:
        return []
    names = ", ".join(sorted(map(title_of, kept)))
    segments = counted(len(np.unique(np.concatenate([column.ids for column in kept.values()]))), "segment")
    return [
        f"Kept the published {names} of {segments}, which this run did not give (--drop-properties removes)."
    ]
