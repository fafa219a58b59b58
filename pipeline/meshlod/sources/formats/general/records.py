"""Tables whose rows may hold counted lists, in text or binary: the bodies of PLY files, and VTK's cells."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Collection, Sequence
from functools import partial
from struct import Struct
from struct import error as StructError
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.tokens import Tokens
from meshlod.sources.surfacing.polygons import runs


class RecordColumn(NamedTuple):
    name: str
    kind: str
    """A NumPy type code, such as `f4`."""
    count_kind: str | None = None
    """That of the count before each list; None for a single value."""


class Values(NamedTuple):
    values: np.ndarray
    """A row for each record if all have the same size, else one record after another."""
    sizes: np.ndarray


class Records(ABC):
    """Positions and widths are in words for text, and in bytes for binary data."""

    cursor: Tokens | Binary
    vertex_count: int | None = None
    """If set, lists in text are checked as vertex indices, so that a bad one is reported with its line."""

    @abstractmethod
    def _width(self, kind: str) -> int: ...

    @abstractmethod
    def _regular(self, column: RecordColumn, start: int, stride: int, rows: int, size: int) -> np.ndarray: ...

    @abstractmethod
    def _scattered(self, column: RecordColumn, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _counter(self, kind: str) -> Callable[[int], tuple[int]]:
        """A quick way to read the count at a position."""

    def read(
        self, columns: Sequence[RecordColumn], rows: int, wanted: Collection[str], what: str
    ) -> dict[str, Values]:
        """Step over `rows` records, and return the wanted columns."""
        if not rows or not columns:
            return {name: Values(np.empty((0, 1), np.int32), np.empty(0, np.int64)) for name in wanted}
        start = self.cursor.position
        least = rows * sum(self._width(column.count_kind or column.kind) for column in columns)
        if least > self.cursor.remaining:
            self.cursor.skip(least, what)
        alike = self._read_alike(columns, start, rows, wanted, what)
        return self._read_mixed(columns, start, rows, wanted, what) if alike is None else alike

    def _read_alike(
        self, columns: Sequence[RecordColumn], start: int, rows: int, wanted: Collection[str], what: str
    ) -> dict[str, Values] | None:
        """The usual case, in which every record is laid out like the first; None if one is not."""
        places, at, end = [], start, start + self.cursor.remaining
        for column in columns:
            size = 1
            if column.count_kind:
                if at + self._width(column.count_kind) > end:
                    return None
                size = int(self._regular(RecordColumn("", column.count_kind), at, 1, 1, 1)[0, 0])
                at += self._width(column.count_kind)
            if size < 0:
                return None
            places.append((column, at, size))
            at += size * self._width(column.kind)
        stride = at - start
        if start + rows * stride > end:
            return None
        for column, at, size in places:
            if column.count_kind:
                try:
                    counts = self._regular(
                        RecordColumn("", column.count_kind),
                        at - self._width(column.count_kind),
                        stride,
                        rows,
                        1,
                    )
                except InputError:
                    return None
                if (counts != size).any():
                    return None
        self.cursor.skip(rows * stride, what)
        found = {}
        for column, at, size in places:
            if column.name in wanted:
                found[column.name] = Values(
                    self._regular(column, at, stride, rows, size), np.broadcast_to(size, rows)
                )
        return found

    def _read_mixed(
        self, columns: Sequence[RecordColumn], start: int, rows: int, wanted: Collection[str], what: str
    ) -> dict[str, Values]:
        """Each record begins where the last one ends, so only this walk is not vectorized."""
        steps, gap = [], 0
        for column in columns:
            if column.count_kind:
                steps.append(
                    (
                        gap,
                        self._counter(column.count_kind),
                        self._width(column.count_kind),
                        self._width(column.kind),
                    )
                )
            gap = 0 if column.count_kind else gap + self._width(column.kind)
        counts, at, end = array("q"), start, start + self.cursor.remaining
        add = counts.append
        try:
            for _ in range(rows):
                for before, count_at, count_width, width in steps:
                    (size,) = count_at(at + before)
                    if size < 0:
                        raise InputError(f"one of {what} has a list of negative length")
                    add(size)
                    at += before + count_width + size * width
                at += gap
        except (IndexError, StructError, OverflowError):
            at = end + 1
        if at > end:
            self.cursor.position = end
            raise self.cursor.error(f"truncated: the file ends within {what}")
        self.cursor.position = at
        lists = iter(np.frombuffer(counts, np.int64).reshape(rows, -1).T)
        sizes = [next(lists) if column.count_kind else np.ones(rows, np.int64) for column in columns]
        leads = [self._width(column.count_kind) if column.count_kind else 0 for column in columns]
        spans = [
            lead + size * self._width(c.kind) for c, lead, size in zip(columns, leads, sizes, strict=True)
        ]
        lengths = np.sum(spans, axis=0)
        starts, found = start + np.cumsum(lengths) - lengths, {}
        for column, lead, length, span in zip(columns, leads, sizes, spans, strict=True):
            if column.name in wanted:
                found[column.name] = Values(self._scattered(column, starts + lead, length), length)
            starts = starts + span
        return found


class TextRecords(Records):
    cursor: Tokens

    def __init__(self, cursor: Tokens) -> None:
        self.cursor = cursor

    def _width(self, kind: str) -> int:
        return 1

    def _regular(self, column: RecordColumn, start: int, stride: int, rows: int, size: int) -> np.ndarray:
        return self._parse(column, start + stride * np.arange(rows)[:, None] + np.arange(size))

    def _scattered(self, column: RecordColumn, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return self._parse(column, runs(starts, sizes))

    def _parse(self, column: RecordColumn, places: np.ndarray) -> np.ndarray:
        if not column.name:
            return self.cursor.integers_at(places, "the length of a list")
        if not column.count_kind:
            return self.cursor.floats_at(places, "a coordinate")
        indices = self.cursor.integers_at(places, "a vertex index")
        if self.vertex_count is not None:
            self.cursor.check_indices(places, indices, self.vertex_count)
        return indices

    def _counter(self, kind: str) -> Callable[[int], tuple[int]]:
        def count_at(at: int) -> tuple[int]:
            word = self.cursor.word_at(at)
            if not word:
                raise IndexError
            return (
                int(word)
                if word.isdigit() and len(word) < 16
                else int(self._parse(RecordColumn("", kind), np.array([at]))[0]),
            )

        return count_at


class LineRecords(TextRecords):
    """Text with one record on each line, where more values than the columns call for are ignored."""

    def __init__(self, cursor: Tokens) -> None:
        super().__init__(cursor)
        cursor.position = self._line = self.surplus = 0

    def read(
        self, columns: Sequence[RecordColumn], rows: int, wanted: Collection[str], what: str
    ) -> dict[str, Values]:
        lines = self.cursor.line_starts[self._line : self._line + rows + 1]
        at, ends, found = lines[:-1], lines[1:], {}

        def step_over(sizes: np.ndarray) -> np.ndarray:
            if (short := (sizes < 0) | (at + sizes > ends)).any():
                line = lines[np.argmax(short)]
                cut = " (truncated?)" if line == self.cursor.line_starts[-2] else ""
                raise self.cursor.error(f"one of {what} has too few values{cut}", line)
            return at + sizes

        for column in columns:
            sizes = np.ones(rows, np.int64)
            if column.count_kind:
                at = step_over(sizes)
                sizes = self._parse(RecordColumn("", column.count_kind), at - 1)
            at = step_over(sizes)
            if column.name in wanted:
                found[column.name] = Values(self._scattered(column, at - sizes, sizes), sizes)
        self._line += rows
        self.cursor.position = int(lines[-1])
        self.surplus += int((ends - at).sum())
        return found


class BinaryRecords(Records):
    cursor: Binary

    def __init__(self, cursor: Binary) -> None:
        self.cursor = cursor

    def _width(self, kind: str) -> int:
        return int(kind[1])

    def _regular(self, column: RecordColumn, start: int, stride: int, rows: int, size: int) -> np.ndarray:
        kind = np.dtype(self.cursor.order + column.kind)
        return np.ndarray((rows, size), kind, self.cursor.data, start, (stride, kind.itemsize))

    def _scattered(self, column: RecordColumn, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        width = self._width(column.kind)
        at_every_byte = self._regular(column, 0, 1, len(self.cursor.data) - width + 1, 1)[:, 0]
        return at_every_byte[runs(starts, sizes, width)]

    def _counter(self, kind: str) -> Callable[[int], tuple[int]]:
        code = {"1": "b", "2": "h", "4": "i", "8": "q"}[kind[1]]
        unpack = Struct(self.cursor.order + (code.upper() if kind[0] == "u" else code)).unpack_from
        return partial(unpack, self.cursor.data)
