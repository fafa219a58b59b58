"""From the text of a CSV or TSV file, however a spreadsheet saved it, to a header and rows."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from meshlod.annotations.headings import HEADER_WITHIN_ROWS, best_header, position
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import SheetRow
from meshlod.errors import InputError
from meshlod.parsing.ids import canonical

DELIMITERS = ",\t;|"


class HeaderRow(NamedTuple):
    delimiter: str
    row: SheetRow
    """Its line is the last that the header takes up."""


def find_header(text: str, options: TableOptions) -> HeaderRow | None:
    lines = text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS]
    by_number = position(options.id_column) is not None
    delimiters = commonest_delimiter(lines) if by_number else DELIMITERS
    candidates = [
        header for at in range(len(lines)) for mark in delimiters if (header := _row_at(lines, at, mark))
    ]
    # R parts cells with blanks. Any title has those too, so only a table's first line is tried in that way.
    first = next((at for at, line in enumerate(lines) if line.strip() and line[0] != "#"), None)
    if first is not None and not by_number and not re.search(f"[{DELIMITERS}]", "".join(lines[first:])):
        spaced = _row_at(lines, first, " ")
        if spaced and best_header([header.row.cells for header in candidates], options) is None:
            candidates = [spaced]
    best = best_header([header.row.cells for header in candidates], options)
    return None if best is None else candidates[best]


def commonest_delimiter(lines: list[str]) -> str:
    """The one that most lines hold; a blank if most hold none. A comma loses ties, since names hold them."""
    lines = [re.sub('"[^"]*"', "", line).strip() for line in lines if line.strip() and line[0] != "#"]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] > len(lines) else " "


def split_rows(text: str, delimiter: str, below: int = 0) -> Iterator[SheetRow]:
    """The rows that are not empty, after line `below`."""
    # Lines above are blanked, not parsed: a title may hold a stray quote.
    text = "\n" * below + "".join(text.split("\n", below)[below:])
    if delimiter != " ":  # Blanks after a closing quote are harmless.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    # Strict, or an open quote would swallow the rest of the table.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for raw in reader:
            if any(cells := [canonical(cell).strip() for cell in raw]):
                yield SheetRow(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: a quote is not closed where it should be ({error})") from None


def _row_at(lines: list[str], at: int, delimiter: str) -> HeaderRow | None:
    rest = (f"{line}\n" for line in islice(lines, at, None))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        cells = [canonical(cell).strip() for cell in next(reader)]
        return HeaderRow(delimiter, SheetRow(at + reader.line_num, cells))
    return None
