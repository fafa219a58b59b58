"""Rows that describe no segment: the units below a header, and the totals and footnotes below the data."""

import re

from meshlod.annotations.sheet import Sheet, SheetRow
from meshlod.annotations.values import is_gap, is_number
from meshlod.parsing.text import quoted

_TOTALS = r"(grand |sub-? ?)?totals?|sum|summe|gesamt\w*|totale|totaal|somme|suma|合計|合计"
_STATISTICS = r"mean|average|avg|median|min|minimum|max|maximum|count|sd|std|stdev|sem|mittelwert|moyenne"
_TOTAL = re.compile(rf"(?:{_TOTALS})\W*")
_SUMMARY = re.compile(rf"(?:.* )?(?:{_TOTALS}|{_STATISTICS})\b.*")
_UNITS_CHECKED_ROWS = 20


def drop_extra_rows(sheet: Sheet) -> None:
    """Each kind that is dropped gets a note. A row that has an id is never dropped."""
    if len(sheet.rows) < 2:
        return
    dropped: dict[str, list[SheetRow]] = {}
    if _is_units(sheet):
        dropped["units"] = [sheet.rows.pop(0)]
    end = len(sheet.rows)
    while end > 1 and (kind := _kind(sheet, sheet.rows[end - 1], at_end=True)):
        end -= 1
        dropped.setdefault(kind, []).append(sheet.rows[end])
    kept = []
    for row in sheet.rows[:end]:
        if kind := _kind(sheet, row, at_end=False):
            dropped.setdefault(kind, []).append(row)
        else:
            kept.append(row)
    sheet.rows = kept
    for kind, rows in dropped.items():
        line, cells = min(rows)
        more = f", as are {len(rows) - 1:,} more" if rows[1:] else ""
        first = quoted(next(filter(None, cells)))
        sheet.notes.append(f"{sheet.row_word} {line} ({first}) holds {kind} and is left out{more}")


def _keys(sheet: Sheet, row: SheetRow) -> tuple[str, str]:
    """The row's id cell, and its file or name cell."""
    id, file, name = (
        row.cells[sheet.roles[key]] if key in sheet.roles else "" for key in ("id", "file", "name")
    )
    return id, file or name


def _kind(sheet: Sheet, row: SheetRow, at_end: bool) -> str | None:
    id, name = _keys(sheet, row)
    if id.isdecimal() or is_number(id):
        return None
    filled = [cell.casefold() for cell in row.cells if not is_gap(cell)]
    if not is_gap(name):
        # A file or a region may be called "mean", so only the plainest case counts.
        return "totals" if at_end and is_gap(id) and _TOTAL.fullmatch(name.casefold()) else None
    words = [cell for cell in filled if not is_number(cell)]
    if words and len(words[0]) < 80 and _SUMMARY.fullmatch(words[0]) and (id or len(words) == 1):
        return "totals"
    if at_end and filled and not words:
        return "totals"
    if at_end and len(filled) == 1 and row.cells[0] and re.search(r"[^\W\d]{2}\W* \S", filled[0]):
        return "a footnote"
    return None


def _is_units(sheet: Sheet) -> bool:
    """Whether the first row has no key, and has words only where the rows below have numbers."""
    first, below = sheet.rows[0], sheet.rows[1 : 1 + _UNITS_CHECKED_ROWS]

    def says_nothing(cell: str) -> bool:
        return is_gap(cell) or bool(re.fullmatch(r"units?:?|[(\[].*[)\]]|\W+", cell.casefold()))

    if not all(map(says_nothing, _keys(sheet, first))) or any(map(is_number, first.cells)):
        return False
    over_numbers = [
        cell for at, cell in enumerate(first.cells) if cell and any(is_number(row.cells[at]) for row in below)
    ]
    label = first.cells[sheet.roles["label"]] if "label" in sheet.roles else ""
    return bool(over_numbers) and says_nothing(label)
