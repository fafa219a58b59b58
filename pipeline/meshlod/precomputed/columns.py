"""Segment properties as arrays, which hold a million segments in a few dozen megabytes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

PROPERTIES_TYPE = "neuroglancer_segment_properties"

# The viewer knows these three by their type, so a number or a text may have the same name.
LABEL, DESCRIPTION, TAGS = "\0label", "\0description", "\0tags"
TEXT = "\0text:"
"""Begins the name of a column of text that has the same name as a column of numbers."""

LONGEST_EXACT = 2**53
"""Larger whole numbers do not fit a float64."""


class Column(NamedTuple):
    """The segments that have a value of one property."""

    ids: np.ndarray
    """uint64, ascending."""
    values: np.ndarray
    """float64, or else objects: texts, tuples of tags, or numbers as they were given."""

    @staticmethod
    def of(cells: Mapping[int, Any]) -> "Column":
        ids = sorted(cells)
        return Column(np.array(ids, np.uint64), objects((cells[segment] for segment in ids), len(ids)))

    def where(self, kept: np.ndarray) -> "Column":
        return Column(self.ids[kept], self.values[kept])

    def cells(self) -> dict[int, Any]:
        whole = self.values.dtype == float and (np.abs(self.values) <= LONGEST_EXACT).all()
        values = self.values.astype(int) if whole and not (self.values % 1).any() else self.values
        return dict(zip(self.ids.tolist(), values.tolist(), strict=True))


Columns = dict[str, Column]


class PropertyColumns(NamedTuple):
    ids: np.ndarray
    """uint64: the segments that the side panel lists. Values of other ids are not written."""
    columns: Columns


def contains(ascending: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """`np.isin(ids, ascending)`, without its copies."""
    if not len(ascending):
        return np.zeros(len(ids), np.bool_)
    return ascending.take(ascending.searchsorted(ids), mode="clip") == ids


def objects(values: Iterable[Any], count: int) -> np.ndarray:
    return np.fromiter(values, object, count)


def is_text(column: Column) -> bool:
    return column.values.dtype == object and any(isinstance(value, str) for value in column.values)
