"""Work out a dataset's segment properties, so that no published value goes unless the user asks.

Values come from three layers: what each mesh's file said, what a source dataset or volume lists, and what
the user gave in a table. The record keeps the last of these, so a later build needs no table.
"""

import zlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError, DatasetError
from meshlod.precomputed.properties import SegmentProperties
from meshlod_tasks.output.columns import (
    Columns,
    as_properties,
    cells,
    columns_from,
    columns_of,
    describe_changes,
    from_cells,
    layered,
)
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.proof import PROPERTIES
from meshlod_tasks.output.record import GIVEN, files
from meshlod_tasks.output.record.ledger import Row
from meshlod_tasks.output.record.recovery import published_rows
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


@dataclass(frozen=True, slots=True)
class Updated:
    properties: SegmentProperties
    raw: bytes | None
    """None if the published file already says the same."""
    given: Columns
    changes: list[str]
    notes: list[str]


def read_earlier(destination: Destination, listed: Mapping[int, Properties], drop: bool) -> Earlier:
    """Read the published properties, before any ledger changes. `listed` is what the sources say."""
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
        published = columns_of(SegmentProperties.from_bytes(raw))
    except DatasetError as error:
        raise ConfigError(
            f"{store.path(PROPERTIES)}: {error}. Repair it, or pass --drop-properties to write it anew."
        ) from None
    # The record does not know this file, so whatever the sources cannot explain is the user's.
    own = {row.id: properties_of(row) for row in published_rows(store)}
    expected = _as_read(as_properties(own, layered(_from_sources(own, listed), given)).to_bytes())
    edits = (cell for cell in cells(published) if expected.get(cell[0], {}).get(cell[1]) != cell[2])
    return Earlier(raw, layered(given, from_cells(edits)), recorded=False, keep=True)


def record_earlier(destination: Destination, earlier: Earlier) -> None:
    """Save what `read_earlier` inferred, which could not be inferred again from changed ledgers."""
    if not earlier.recorded and destination.record:
        _save_given(destination, earlier.given)
        destination.adopt(replace(destination.record, properties=(zlib.crc32(earlier.published or b""),)))


def update_properties(
    earlier: Earlier,
    own: Mapping[int, Properties],
    listed: Mapping[int, Properties],
    table: Mapping[int, Properties],
    rebuilt: Collection[int],
) -> Updated:
    """Work out the properties to publish. `own` has what each segment's file said, for every segment of the
    dataset. `table` decides only its own rows and columns."""
    tabled = columns_from(table.items())

    def undecided(columns: Columns) -> Iterable[tuple[str, int, object]]:
        return (c for c in cells(columns) if c[1] in own and not (c[0] in tabled and c[1] in table))

    kept = from_cells(undecided(earlier.given))
    given = layered(kept, from_cells(cell for cell in cells(tabled) if cell[1] in own))
    columns = layered(_from_sources(own, listed), given)
    raw = (properties := as_properties(own, columns)).to_bytes()
    old, old_ids = ({}, None) if raw == earlier.published else _parsed(earlier.published)
    if earlier.keep:
        # A source dataset that is gone or unreadable no longer lists the names that it once gave.
        orphans = from_cells(
            c for c in undecided(old) if c[1] not in rebuilt and c[1] not in columns.get(c[0], ())
        )
        if orphans:
            kept, columns = layered(kept, orphans), layered(orphans, columns)
            raw = (properties := as_properties(own, columns)).to_bytes()
    changes = describe_changes(old, _as_read(raw)) if old_ids is not None else []
    same = earlier.keep and (raw == earlier.published or (not changes and old_ids == own.keys()))
    return Updated(properties, None if same else raw, given, changes, _kept_notes(kept))


def write_properties(destination: Destination, earlier: Earlier, updated: Updated) -> None:
    if updated.given != earlier.given or not earlier.keep:
        _save_given(destination, updated.given)
    if updated.raw is not None:
        _replace_published(destination, updated.raw)


def unlist(destination: Destination, earlier: Earlier, removed: Collection[int]) -> None:
    """Take segments off the viewer's list before their meshes go, so that it never lists a missing one."""
    with suppress(DatasetError):  # A damaged file lists nothing.
        stored = SegmentProperties.from_bytes(earlier.published or b"")
        staying = sorted(set(stored.ids).difference(removed))
        if len(staying) < len(stored.ids):
            _replace_published(destination, replace(stored, ids=staying).to_bytes())


def _replace_published(destination: Destination, raw: bytes) -> None:
    assert destination.record
    if (present := destination.store.read(PROPERTIES)) != raw:
        # Both checksums are recorded first, so that either file is known to be ours after a crash.
        checksums = zlib.crc32(present or b""), zlib.crc32(raw)
        destination.adopt(replace(destination.record, properties=checksums))
        destination.store.write(PROPERTIES, raw)


def properties_of(row: Row) -> Properties:
    return Properties(row.label, None, row.numbers, tuple(row.tags), row.strings)


def _from_sources(own: Mapping[int, Properties], listed: Mapping[int, Properties]) -> Columns:
    return layered(columns_from(own.items()), columns_from(pair for pair in listed.items() if pair[0] in own))


def _save_given(destination: Destination, given: Columns) -> None:
    if given:
        files.save(destination.store, GIVEN, {"cells": list(cells(given))})
    else:
        destination.store.delete([GIVEN])


def _as_read(raw: bytes) -> Columns:
    return columns_of(SegmentProperties.from_bytes(raw))


def _parsed(raw: bytes | None) -> tuple[Columns, set[int] | None]:
    """A file's columns and ids. The ids are None if it is missing or damaged."""
    try:
        stored = SegmentProperties.from_bytes(raw or b"")
    except DatasetError:
        return {}, None
    return columns_of(stored), set(stored.ids)


def _kept_notes(kept: Columns) -> list[str]:
    if not kept:
        return []
    names = ", ".join(sorted(name.lstrip("\0") for name in kept))
    segments = counted(len(set().union(*kept.values())), "segment")
    return [
        f"Kept the published {names} of {segments}, which this run did not give (--drop-properties removes)."
    ]
