"""Tell what kind of table a file is from its content, and read it."""

import codecs
import io
import re
from typing import Any, NamedTuple

from meshlod.annotations import (
    arrow,
    delimited,
    frame,
    fsl_atlas,
    hierarchy,
    lookup_tables,
    records,
    workbook,
)
from meshlod.annotations.headings import NoHeader, has_usual_key, position
from meshlod.annotations.meaning import TableEntry, read_entries
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, make_sheet
from meshlod.errors import InputError
from meshlod.parsing.text import FALLBACK_ENCODING, decode_text, detect_encoding, quoted, wide_encoding


class TableContents(NamedTuple):
    entries: list[TableEntry]
    notes: list[str]
    row_word: str = "line"
    """What messages call a row."""


def read_file(data: bytes, encoding: str | None, options: TableOptions) -> TableContents:
    if workbook.is_workbook(data):
        return _contents(workbook.parse_workbook(data, options), [])
    if options.table_sheet:
        raise InputError("table_sheet is set, but this is not an .xlsx workbook")
    if arrow.is_arrow(data):
        return _contents(records.column_sheet(arrow.read_columns(io.BytesIO(data)), options), [])
    text, notes = _decode(data, encoding)
    if not hierarchy.is_hierarchy(text):
        return _contents(_parse_text(text, options), notes)
    if options.id_column or options.label_column:
        raise InputError("a BrainVISA hierarchy has no columns, so id_column and label_column do not apply")
    nodes = hierarchy.parse_hierarchy(text)
    return TableContents([TableEntry(0, None, "", "", name, *node) for name, node in nodes.items()], notes)


def read_frame(table: Any, options: TableOptions) -> TableContents:
    if not frame.is_frame(table):
        raise InputError(f"expected a path or a pandas DataFrame, found {type(table).__name__}")
    return _contents(frame.parse_frame(table, options), [])


def _contents(sheet: Sheet, notes: list[str]) -> TableContents:
    entries = read_entries(sheet)
    return TableContents(entries, notes + sheet.notes, sheet.row_word)


def _parse_text(text: str, options: TableOptions) -> Sheet:
    if records.is_json(text):
        return records.parse_records(text, options)
    if fsl_atlas.is_xml(text):
        return fsl_atlas.parse_atlas(text, options)
    header = delimited.find_header(text, options)
    is_headed = header is not None and _is_certain(header, text, options)
    if not is_headed and (sheet := lookup_tables.parse_lookup_table(text, options)):
        return sheet
    if header is None:
        raise NoHeader(next((line for line in text.split("\n", 100) if line.strip()), ""), options)
    rows = delimited.split_rows(text, header.delimiter, below=header.row.line)
    return make_sheet(header.row, rows, header.delimiter, options)


def _is_certain(header: delimited.HeaderRow, text: str, options: TableOptions) -> bool:
    """A lookup table's entries and remarks can look like a header, as `5 segment` and `# name, colour` do."""
    lines = text.split("\n", header.row.line)[: header.row.line]
    if not lines[-1].lstrip().startswith("#"):
        return not lookup_tables.is_entry(lines[-1])
    cells = header.row.cells
    is_chosen = bool(options.id_column) and position(options.id_column) is None
    return (
        len(cells) > 1 and (is_chosen or has_usual_key(cells)) and not any(map(lookup_tables.is_entry, lines))
    )


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding is a guess."""
    if not wide_encoding(data):
        data = data.replace(b"\r\r\n", b"\n")  # Line ends that were converted for Windows twice.
    try:
        text = decode_text(data, encoding and codecs.lookup(encoding).name)
    except LookupError:
        raise InputError(
            f"there is no encoding {encoding!r}; examples are cp1250, mac_roman and shift_jis"
        ) from None
    except InputError as error:
        raise InputError(f"{error}. Save it as CSV (UTF-8), or set table_encoding") from None
    if encoding or detect_encoding(data) != FALLBACK_ENCODING:
        return text, []
    guessed = next(line for line in data.splitlines() if line.decode(errors="ignore").encode() != line)
    word = re.findall(r"\w{0,20}[^\0-\x7f]\w*", guessed.decode(FALLBACK_ENCODING, "replace"))[0]
    return text, [f"not UTF-8, so read as Windows-1252; if {quoted(word)} is misspelt, set table_encoding"]
