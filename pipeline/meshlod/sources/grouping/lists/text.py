"""Columns of ids from text. Plain digits are read by numpy, and any other spelling cell by cell."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from meshlod.annotations.delimited import commonest_delimiter
from meshlod.annotations.headings import HEADER_WITHIN_ROWS
from meshlod.annotations.sheet import SheetRow, is_remark
from meshlod.annotations.values import is_number, parse_id, refuse_zeroed_ids
from meshlod.errors import InputError
from meshlod.parsing.text import quoted
from meshlod.sources.grouping.lists.arrays import BATCH_ROWS, IdColumns
from meshlod.sources.grouping.lists.headings import Chooser, is_known

_NUMERIC = re.compile(r"""[='"+-]*\d[\d.,'" \u00a0\u202f]*(?:[eE][-+]?\d+)?""")
_ROWS_CHECKED_FOR_ROUNDING = 1000


class _Heading(NamedTuple):
    cells: list[str] | None
    width: int
    body: int
    """The place of the first row below it."""


def text_batches(lines: Iterable[str], choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    lines = iter(lines)
    top = list(islice(lines, 2 * HEADER_WITHIN_ROWS))
    delimiter = commonest_delimiter([line for line in top if re.search(r"(^|\W)\d", line)] or top)
    heading = _find_heading([_cells(line, delimiter) for line in top], row_names=delimiter != ",")
    if heading is None:
        return
    if heading.cells is None and not any(line.strip() for line in top[heading.body + 1 :]):
        heading, top = _one_line(heading, top, delimiter, choose)
    columns, note = choose(heading.cells, heading.width)
    notes += [note] if note else []
    lines, first = chain(top[heading.body :], lines), heading.body + 1
    while batch := list(islice(lines, BATCH_ROWS)):
        ids = _plain_ids(batch, delimiter, columns, heading.width)
        if ids is None:
            rows = (SheetRow(number, _cells(line, delimiter)) for number, line in enumerate(batch, first))
            ids = _spelled_ids(rows, columns, heading, "line")
        if first == heading.body + 1:
            _refuse_rounded(ids, first, "line")
        first += len(batch)
        yield ids


def row_batches(rows: Sequence[SheetRow], choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    """The same for the rows of a workbook."""
    if heading := _find_heading([row.cells for row in rows[: 2 * HEADER_WITHIN_ROWS]]):
        columns, note = choose(heading.cells, heading.width)
        notes += [note] if note else []
        ids = _spelled_ids(rows[heading.body :], columns, heading, "row")
        _refuse_rounded(ids, heading.body + 1, "row")
        yield ids


def _one_line(
    heading: _Heading, top: list[str], delimiter: str, choose: Chooser
) -> tuple[_Heading, list[str]]:
    """The viewer copies a list of ids as one line."""
    if len(choose(None, heading.width).columns) > 1:
        return heading, top
    return _Heading(None, 1, 0), [cell.strip("[]") for cell in _cells(top[heading.body], delimiter)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and line.startswith("# ") and not all(map(is_known, line.split()[1:])):
        return [line.strip()]
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"cannot read the line {quoted(line)}: {error}") from None
    return [cell.strip() for cell in cells]


def _find_heading(rows: Sequence[list[str]], row_names: bool = False) -> _Heading | None:
    """None if there are no rows. Above the first row of numbers, the best row of words is the header."""
    filled = [at for at, cells in enumerate(rows) if any(cells)]
    numeric = (at for at in filled if any(map(_NUMERIC.fullmatch, rows[at])) and not is_remark(rows[at]))
    data = next((at for at in numeric if not any(map(is_known, rows[at])) or rows[at][0].isdecimal()), None)
    if data is None:
        if len(filled) > 1:
            raise InputError(f"expected rows of ids, found {quoted(' '.join(rows[filled[1]]))}")
        return None
    width = max(at for at, cell in enumerate(rows[data], 1) if cell)
    above = {at: [rows[at][0].lstrip("# "), *rows[at][1:]] for at in filled if at < data}
    above = {
        at: cells[1:] if rows[at][0] == "#" and len(cells) > width else cells for at, cells in above.items()
    }
    scores = {
        at: (sum(map(is_known, cells)), sum(map(bool, cells)), at)
        for at, cells in above.items()
        if len(cells) >= width - 1 and (any(map(is_known, cells)) or not is_remark(rows[at]))
    }
    if not scores:
        return _Heading(None, width, data)
    cells = above[best := max(scores, key=scores.__getitem__)]
    if len(cells) < width:  # R leaves the column of row names without a heading.
        if len(cells) < 2:
            return _Heading(None, width, data)
        cells = ["", *cells] if row_names else cells
    units = all(re.fullmatch(r"|[(\[].*[)\]]|\W+", cell) for row in rows[best + 1 : data] for cell in row)
    return _Heading(cells, len(cells), data if units else best + 1)


def _plain_ids(lines: list[str], delimiter: str, columns: Sequence[int], width: int) -> IdColumns | None:
    """None unless the cells are plain digits, and no row is wider than the header."""
    used = None if width == len(columns) else columns
    if used and delimiter != " " and "".join(lines).count(delimiter) != len(lines) * (width - 1):
        return None
    try:
        with warnings.catch_warnings(action="error"):  # An older numpy only warns that it read a float.
            table = np.loadtxt(
                lines, np.uint64, None, delimiter.strip(" ") or None, usecols=used, ndmin=2, quotechar='"'
            )
    except (ValueError, OverflowError, Warning):
        return None
    if table.shape[1] != len(columns):
        return None
    return list(table.T) if used else [table[:, at] for at in columns]


def _spelled_ids(
    rows: Iterable[SheetRow], columns: Sequence[int], heading: _Heading, row_word: str
) -> IdColumns:
    ids: list[int] = []
    for number, cells in rows:
        if not any(cells) or cells[0] == "#" or is_remark(cells) or cells == heading.cells:
            continue
        try:
            if any(map(is_number, cells[heading.width :])):
                raise InputError(f"expected {heading.width} cells, found {len(cells)}")
            ids += [parse_id(cells[at] if at < len(cells) else "") for at in columns]
        except InputError as error:
            raise InputError(f"{row_word} {number}: {error}") from None
    return list(np.array(ids, np.uint64).reshape(-1, len(columns)).T)


def _refuse_rounded(columns: IdColumns, first: int, row_word: str) -> None:
    for column in columns:
        sample = column[:_ROWS_CHECKED_FOR_ROUNDING].tolist()
        refuse_zeroed_ids({id: row for row, id in enumerate(sample, first)}, row_word)
