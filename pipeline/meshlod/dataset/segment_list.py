"""Look segments up in a dataset's segment properties, which may list a million of them."""

import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from meshlod.precomputed.columns import DESCRIPTION, LABEL, TAGS, TEXT, Column, contains, is_text
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.property_reader import read_properties

ACRONYM_HEADINGS = ("acronym", "abbreviation", "abbrev", "abbr")

_BATCH = 4096
_MOST_COMPARED = 20_000
_NO_VALUES = Column(np.empty(0, np.uint64), np.empty(0, object))


class SegmentList:
    """Empty without `raw`, the file's bytes."""

    def __init__(self, raw: bytes | None = None) -> None:
        self.raw = raw
        ids, self.columns = (_NO_VALUES.ids, {}) if raw is None else read_properties(raw)
        self.ids = np.sort(ids)

    @property
    def column_names(self) -> list[str]:
        """Of the numbers and texts, besides labels, descriptions and tags."""
        own = (name.removeprefix(TEXT) for name in self.columns if name not in (LABEL, DESCRIPTION, TAGS))
        return list(dict.fromkeys(own))

    def texts(self, name: str) -> Column:
        column = self.columns.get(TEXT + name) or self.columns.get(name, _NO_VALUES)
        return column if is_text(column) else _NO_VALUES

    def among(self, segments: Sequence[int]) -> SegmentProperties:
        """The values of these few segments."""
        ids = np.unique(np.array(segments, np.uint64))
        found = {
            name: column.where(column.ids.searchsorted(ids[contains(column.ids, ids)]))
            for name, column in self.columns.items()
        }
        labels, descriptions, tags = (
            found.pop(key, _NO_VALUES).cells() for key in (LABEL, DESCRIPTION, TAGS)
        )
        return SegmentProperties(
            ids.tolist(),
            labels,
            descriptions,
            numbers={name: column.cells() for name, column in found.items() if not is_text(column)},
            tags=tags,
            strings={name.removeprefix(TEXT): each.cells() for name, each in found.items() if is_text(each)},
        )

    def lacking(self, present: np.ndarray) -> np.ndarray:
        """The listed ids that are not among these."""
        return self.ids[~contains(np.sort(present), self.ids)]

    def voxels(self, ids: np.ndarray) -> np.ndarray:
        """How many each of these has, and 0 where that is not known."""
        column = self.columns.get("voxels", _NO_VALUES)
        if not len(column.ids) or is_text(column):
            return np.zeros(len(ids))
        counts = column.values.take(column.ids.searchsorted(ids), mode="clip").astype(float)
        return np.where(contains(column.ids, ids), counts, 0)

    def named(self, name: str) -> list[int]:
        """Those with this label, or else this acronym; or else with either in another case."""
        columns = self._names()
        for spelled in (str, str.casefold):
            wanted = spelled(name)
            for ids, texts in columns:
                if rows := [row for row, text in enumerate(texts) if spelled(text) == wanted]:
                    return ids[rows].tolist()
        return []

    def nearest_name(self, name: str) -> str | None:
        names = [text for column in self._names() for text in column.values[:_MOST_COMPARED]]
        return next(iter(difflib.get_close_matches(name, names, 1)), None)

    def _names(self) -> list[Column]:
        acronyms = (name for name in self.column_names if name.casefold() in ACRONYM_HEADINGS)
        return [self.texts(name) for name in (LABEL, *acronyms)]


def batches(numbers: np.ndarray) -> Iterator[list[int]]:
    """As Python's integers, a few thousand at a time."""
    return (numbers[start : start + _BATCH].tolist() for start in range(0, len(numbers), _BATCH))


def rgb_of(colour: object) -> tuple[int, ...] | None:
    """From `#rrggbb`. None for anything else, which the `color` property may hold too."""
    return tuple(bytes.fromhex(str(colour)[1:])) if re.fullmatch("#[0-9a-fA-F]{6}", str(colour)) else None
