"""From the text of a CSV or TSV file, however a spreadsheet saved it, to a header and rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from meshlod.errors import InputError
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import quoted

ROLES = {
    "id": ("id", "segmentid", "segid", "segment", "rootid", "ptrootid", "bodyid"),
    "file": ("file", "filename", "path"),
    "object": ("object",),
    "label": ("label", "name"),
    "description": ("description",),
    "tags": ("tags", "tag"),
}
"""The headings of each role, best first, without case, blanks and punctuation."""

_DELIMITERS = ",\t;|"
_HEADER_WITHIN_ROWS = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    delimiter: str
    headings: list[str]
    roles: dict[str, int]
    """The column of each role that the table has."""
    rows: list[Row]
    """Those that are not empty, each as wide as the header."""


def parse_sheet(text: str) -> Sheet:
    delimiter, header = _find_header(text)
    width, rows = len(header.cells), []
    # Lines above the header are blanked: a title may hold a stray quote.
    body = "\n" * header.line + "".join(text.split("\n", header.line)[header.line :])
    for line, cells in _rows(body, delimiter):
        is_remark = cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
        if is_remark or cells == header.cells:
            continue
        if any(cells[width:]):
            raise InputError(
                f"line {line}: expected {width} cells as in the header, found {len(cells)}; "
                f"put quotes around a value that holds {delimiter!r}"
            )
        rows.append(Row(line, cells[:width] + [""] * (width - len(cells))))
    headings = [" ".join(cell.split()) for cell in header.cells]
    keys = [heading.casefold() for heading in headings if heading]
    if repeated := next((key for key in keys if keys.count(key) > 1), None):
        raise InputError(f"line {header.line}: two columns are headed {quoted(repeated)}")
    return Sheet(delimiter, headings, _roles(headings), rows)


def _find_header(text: str) -> tuple[str, Row]:
    """The delimiter and row that give the most headings we know. The line is the last of that row."""
    lines = text.split("\n", _HEADER_WITHIN_ROWS)[:_HEADER_WITHIN_ROWS]
    best, best_score = None, (0, 0)
    for at in range(len(lines)):
        for delimiter in _DELIMITERS:
            reader = csv.reader(
                (f"{line}\n" for line in islice(lines, at, None)), delimiter=delimiter, skipinitialspace=True
            )
            try:
                cells = [canonical(cell).strip() for cell in next(reader)]
            except csv.Error:
                continue
            roles = _roles(cells)
            score = (len(roles), sum(map(bool, cells)))
            if ("id" in roles or "file" in roles) and score > best_score and not _is_data(cells, best):
                best, best_score = (delimiter, Row(at + reader.line_num, cells)), score
    if best is None:
        first = next((line for line in lines if line.strip()), "")
        raise InputError(f"expected a header row with a column 'id' or 'file', found {quoted(first)}")
    return best


def _is_data(cells: list[str], header: object) -> bool:
    """Below a header, a row with a number in it is data, even if it labels a segment 'file'."""
    return header is not None and any(cell.isdecimal() for cell in cells)


def _roles(headings: list[str]) -> dict[str, int]:
    keys = [re.sub(r"[\s_.#-]", "", heading.casefold()) for heading in headings]
    roles = {}
    for role, names in ROLES.items():
        if name := next((name for name in names if name in keys), None):
            roles[role] = keys.index(name)
    if "file" not in roles:
        roles.pop("object", None)
    return roles


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    # Strict, or an open quote would swallow the rest of the table. Blanks after a closing one are harmless.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for raw in reader:
            if any(cells := [canonical(cell).strip() for cell in raw]):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: a quote is not closed where it should be ({error})") from None
