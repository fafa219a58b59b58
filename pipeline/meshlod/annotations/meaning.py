"""What the rows of a table say: of which segment each speaks, and with which properties."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meshlod.annotations.colors import find_colors
from meshlod.annotations.extra_rows import drop_extra_rows
from meshlod.annotations.headings import parent_columns
from meshlod.annotations.properties import Properties
from meshlod.annotations.regions import Kin, split_path
from meshlod.annotations.sheet import Sheet
from meshlod.annotations.values import parse_id, parse_numbers, refuse_zeroed_ids
from meshlod.errors import InputError
from meshlod.parsing.text import quoted
from meshlod.precomputed.numbers import names_identifiers

# The viewer's own properties have these names, so an ordinary column must take another.
_RESERVED = ("label", "description", "tags")


class TableEntry(NamedTuple):
    """One row. It has an id, a file or both; or else a name."""

    line: int
    id: int | None
    file: str
    part: str
    """The object within the file; empty for all of it."""
    name: str
    """The label of the segment that is meant, in a table without ids and files."""
    properties: Properties
    kin: Kin = Kin()


def read_entries(sheet: Sheet) -> list[TableEntry]:
    """What is decided or left out is added to the sheet's notes."""
    drop_extra_rows(sheet)
    places = [f"{sheet.row_word} {row.line}" for row in sheet.rows]
    entries = []
    parent, path = parent_columns(sheet.headings)
    for (line, cells), place, properties in zip(sheet.rows, places, _properties(sheet, places), strict=True):
        keys = {role: cells[column] for role, column in sheet.roles.items()}
        try:
            entry = _entry(line, keys, properties)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if parent is not None or path is not None:
            line_of_descent = () if path is None else split_path(cells[path])
            entry = entry._replace(kin=Kin("" if parent is None else cells[parent], line_of_descent))
        if entry.id == 0:
            sheet.notes.append(f"{place} is left out, since the viewer cannot show the id 0")
        else:
            entries.append(entry)
    refuse_zeroed_ids({entry.id: entry.line for entry in entries if entry.id}, sheet.row_word)
    if not sheet.rows:
        sheet.notes.append("it has a header but no rows")
    return entries


def _entry(line: int, keys: dict[str, str], properties: Properties) -> TableEntry:
    id = parse_id(keys["id"]) if keys.get("id") else None
    file, name = keys.get("file", "").replace("\\", "/"), keys.get("name", "")
    if id is None and not file and not name:
        raise InputError("the row has no name" if "name" in keys else "the row has neither an id nor a file")
    if file and id == 0:
        raise InputError("the viewer cannot show the id 0: give the file another")
    if re.fullmatch(r"[0-9][.,][0-9]+[Ee]\+[0-9]+", file):
        parse_id(file)  # A file that is named by its id, which a spreadsheet has rounded.
    return TableEntry(line, id, file, keys.get("object", "") if file else "", name, properties)


def _properties(sheet: Sheet, places: Sequence[str]) -> Iterator[Properties]:
    columns = _ordinary_columns(sheet)
    colors = find_colors(columns, places)
    reserved = (*_RESERVED, "color") if colors.cells else _RESERVED
    columns = {
        f"table_{heading}" if heading in reserved else heading: cells
        for heading, cells in columns.items()
        if heading not in colors.headings
    }
    numbers, notes = parse_numbers(columns, places, sheet.delimiter)
    sheet.notes += colors.notes + notes
    for heading in [heading for heading in numbers if names_identifiers(heading)]:
        rounded = (at for at, value in enumerate(numbers[heading]) if type(value) is float and value >= 2**53)
        if (at := next(rounded, None)) is not None:
            del numbers[heading]
            sheet.notes.append(
                f"column {quoted(heading)} is kept as text; its ids were stored as floating-point numbers "
                f"and have lost their last digits, as in {places[at]} ({columns[heading][at]})"
            )
    texts = {heading: cells for heading, cells in columns.items() if heading not in numbers}
    if colors.cells:
        texts["color"] = colors.cells
    for at, row in enumerate(sheet.rows):
        known = {role: row.cells[column] for role, column in sheet.roles.items() if row.cells[column]}
        yield Properties(
            known.get("label", "").replace("\u00a0", " ") or None,  # Or a search for it would fail.
            known.get("description"),
            {name: value for name, values in numbers.items() if (value := values[at]) is not None},
            _tags(known.get("tags", "")),
            {name: values[at] for name, values in texts.items() if values[at]},
        )


def _ordinary_columns(sheet: Sheet) -> dict[str, list[str]]:
    """By heading, those that have no role and are not empty."""
    columns = {}
    for at, heading in enumerate(sheet.headings):
        if at not in sheet.roles.values() and any(cells := sheet.column(at)):
            if heading:
                columns[heading] = cells
            else:
                sheet.notes.append(f"column {at + 1} has no heading, and is left out")
    return columns


def _tags(cell: str) -> tuple[str, ...]:
    """Split at commas, semicolons or bars if there are any, else at blanks, which no tag may hold."""
    words = re.split(r"[,;|]", cell) if re.search(r"[,;|]", cell) else cell.split()
    return tuple(dict.fromkeys(filter(None, ("_".join(word.lstrip("# ").split()) for word in words))))
