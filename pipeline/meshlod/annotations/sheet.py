"""Headings and rows of text: the form into which every kind of table is read."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from meshlod.annotations.headings import NoHeader, check_choices, find_roles, plain, position
from meshlod.annotations.options import TableOptions
from meshlod.errors import InputError
from meshlod.parsing.text import quoted


class SheetRow(NamedTuple):
    line: int
    cells: list[str]


@dataclass(slots=True)
class Sheet:
    headings: list[str]
    roles: dict[str, int]
    """The column of each role that the table has."""
    rows: list[SheetRow]
    """Those that are not empty, each as wide as the header."""
    delimiter: str | None
    """None where the cells did not come from text, as in a workbook."""
    notes: list[str] = field(default_factory=list)

    @property
    def row_word(self) -> str:
        """What messages call a row."""
        return "line" if self.delimiter else "row"

    def column(self, at: int) -> list[str]:
        return [row.cells[at] for row in self.rows]


def make_sheet(
    header: SheetRow, body: Iterable[SheetRow], delimiter: str | None, options: TableOptions
) -> Sheet:
    """Remarks and repeats of the header are dropped."""
    headings = [" ".join(cell.split()) for cell in header.cells]
    sheet, width = Sheet(headings, find_roles(headings, options), [], delimiter), len(headings)
    counts = Counter(heading.casefold() for heading in headings if heading)
    if repeated := next((heading for heading, count in counts.items() if count > 1), None):
        place = f"{sheet.row_word} {header.line}: " if header.line else ""
        raise InputError(f"{place}two columns are headed {quoted(repeated)}")
    check_choices(headings, options)
    for line, cells in body:
        if not any(cells) or is_remark(cells) or cells == header.cells:
            continue
        if any(cells[width:]):
            raise InputError(
                f"line {line}: expected {width} cells as in the header, found {len(cells)}; "
                f"put quotes around a value that holds {delimiter!r}"
            )
        sheet.rows.append(SheetRow(line, cells[:width] + [""] * (width - len(cells))))
    if "name" in sheet.roles and sheet.rows:
        _look_for_ids(sheet, options)
    if sheet.roles.keys() >= {"id", "file"} and _is_id_path(sheet):
        headings[sheet.roles.pop("file")] = "id_path"
    if "id" in sheet.roles and plain(headings[sheet.roles["id"]]) == "index":  # BIDS writes a gap as n/a.
        sheet.rows = [
            SheetRow(line, ["" if cell == "n/a" else cell for cell in row]) for line, row in sheet.rows
        ]
    return sheet


def headless_sheet(rows: Sequence[SheetRow], delimiter: str | None, options: TableOptions) -> Sheet:
    """Rows with no header. Unless the options say otherwise, they hold an id, a label and a description."""
    width = max(len(row.cells) for row in rows)
    id_at, label_at = position(options.id_column) or 0, position(options.label_column)
    free = [at for at in range(width) if at not in (id_at, label_at)]
    named = {id_at: "id"}
    if label_at is not None:
        named[label_at] = "label"
    elif free:
        named[free[0]] = "label"
        if free[1:] and any(" " in row.cells[free[1]] for row in rows if len(row.cells) > free[1]):
            named[free[1]] = "description"
    header = SheetRow(0, [named.get(at, f"column_{at + 1}") for at in range(width)])
    sheet = make_sheet(header, rows, delimiter, options)
    if not options.label_column and "label" in sheet.roles:
        sheet.notes.append(
            f"it has no header, so column {id_at + 1} is read as the id and column "
            f"{sheet.roles['label'] + 1} as the label; label_column (--label-column) chooses another"
        )
    return sheet


def is_remark(cells: Sequence[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _look_for_ids(sheet: Sheet, options: TableOptions) -> None:
    """A table that seems to go by names may have ids after all, under a heading that we do not know."""
    names = sheet.roles["name"]
    if _mostly_digits(sheet.column(names)):  # Atlases call a voxel's value its `label`.
        by_number = TableOptions(str(names + 1), options.label_column)
        sheet.roles = find_roles(sheet.headings, by_number)
    elif sheet.headings[0] and _mostly_digits(sheet.column(0)):
        raise NoHeader((sheet.delimiter or ",").join(sheet.headings), options)


def _is_id_path(sheet: Sheet) -> bool:
    """Whether the column `path` lists each row's ancestors, as in `/997/8/`, and no files."""
    if plain(sheet.headings[sheet.roles["file"]]) != "path" or "id_path" in sheet.headings:
        return False
    ids = sheet.column(sheet.roles["id"])
    paths = [re.split(r"[/, ]+", cell.strip("/[]")) for cell in sheet.column(sheet.roles["file"])]
    ancestors = {id for path in paths for id in path[:-1]}
    return [path[-1] for path in paths] == ids and bool(ancestors) and ancestors <= set(ids)


def _mostly_digits(cells: list[str]) -> bool:
    return 2 * sum(cell.isdecimal() for cell in cells) > len(cells)
