"""Segment properties: the names, numbers and tags in the viewer's side panel."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from meshlod.precomputed.columns import DESCRIPTION, LABEL, TAGS, TEXT, Column, is_text
from meshlod.precomputed.property_reader import read_properties
from meshlod.precomputed.property_writer import property_chunks

PROPERTIES_FOLDER = "segment_properties"


@dataclass(frozen=True, slots=True)
class SegmentProperties:
    """Everything is keyed by segment id, and any segment may lack any value."""

    ids: Sequence[int] = ()
    """The segments that the side panel lists. Values of other ids are not written."""
    labels: Mapping[int, str] = field(default_factory=dict)
    descriptions: Mapping[int, str] = field(default_factory=dict)
    numbers: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """By property name, then id."""
    tags: Mapping[int, Iterable[str]] = field(default_factory=dict)
    strings: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """By property name, then id."""
    _stored: bytes | None = field(default=None, init=False, repr=False, compare=False)
    """The file that this was read from. A copy made with `replace` does not inherit it."""

    def listed_ids(self) -> list[int]:
        """In the order in which `to_bytes` writes them."""
        return list(self.ids) if self._stored else sorted(set(self.ids))

    def to_bytes(self) -> bytes:
        """What was read from a file is written as it was, with its descriptions, types and order."""
        if self._stored:
            return self._stored
        texts = {TEXT * (name in self.numbers) + name: cells for name, cells in self.strings.items()}
        named: dict[str, Mapping[int, Any]] = {**self.numbers, **texts}
        named |= {LABEL: self.labels, DESCRIPTION: self.descriptions, TAGS: self.tags}
        columns = {name: Column.of(cells) for name, cells in named.items()}
        return b"".join(property_chunks(np.array(self.listed_ids(), np.uint64), columns))

    @staticmethod
    def from_bytes(raw: bytes) -> "SegmentProperties":
        """Raise DatasetError for whatever the viewer would refuse."""
        ids, columns = read_properties(raw)
        labels, descriptions, tags = (
            columns.pop(name).cells() if name in columns else {} for name in (LABEL, DESCRIPTION, TAGS)
        )
        properties = SegmentProperties(
            ids=ids.tolist(),
            labels=labels,
            descriptions=descriptions,
            numbers={name: column.cells() for name, column in columns.items() if not is_text(column)},
            tags=tags,
            strings={name.removeprefix(TEXT): c.cells() for name, c in columns.items() if is_text(c)},
        )
        object.__setattr__(properties, "_stored", raw)
        return properties

    def of(self, segment: int) -> dict[str, Any]:
        """One segment's values, by property name."""
        columns = {"label": self.labels, "description": self.descriptions, "tags": self.tags}
        pairs = [*columns.items(), *self.numbers.items(), *self.strings.items()]
        return {name: column[segment] for name, column in pairs if segment in column}
