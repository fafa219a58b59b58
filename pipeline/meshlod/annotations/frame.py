"""A pandas DataFrame as a table. It is known by its methods, so pandas is never imported."""

from typing import Any

from meshlod.annotations.cells import cell_text
from meshlod.annotations.headings import NoHeader, check_choices, find_roles, plain
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, SheetRow, make_sheet


def is_frame(table: object) -> bool:
    return all(hasattr(table, name) for name in ("columns", "index", "items"))


def parse_frame(frame: Any, options: TableOptions) -> Sheet:
    """Rows count from 1. Columns are read one by one, since a row would turn 64-bit ids into floats."""
    headings = [_heading(name) for name in frame.columns]
    columns = [_texts(series) for _, series in frame.items()]
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    for level in levels:
        if level.name is not None and (name := _heading(level.name)) not in headings:
            headings.append(name)
            columns.append(_texts(level))
    check_choices(headings, options)
    index_role = None
    if not find_roles(headings, options).keys() & {"id", "file"} and len(levels) == 1:
        index_role = _index_role(levels[0])
    if index_role and levels[0].name is None:
        headings.append("")
        columns.append(_texts(levels[0]))
    index_at = len(headings) - 1
    if index_role and levels[0].name is not None:
        index_at = headings.index(_heading(levels[0].name))
    if index_role == "id":
        options = TableOptions(str(index_at + 1), options.label_column)
    rows = (SheetRow(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1))
    sheet = make_sheet(SheetRow(0, headings), rows, None, options)
    if index_role == "name" and "id" not in sheet.roles and sheet.roles.get("name") != index_at:
        if "name" in sheet.roles:
            sheet.roles.setdefault("label", sheet.roles["name"])
        sheet.roles["name"] = index_at
    if not sheet.roles.keys() & {"id", "file", "name"}:
        raise NoHeader(",".join(headings), options)
    if index_role == "id" and not plain(headings[index_at]):
        sheet.notes.append("it has no column 'id', so its index is read as the segment ids")
    return sheet


def _index_role(index: Any) -> str | None:
    """None for the row numbers that pandas gives by default, in whatever order."""
    texts = _texts(index)
    if index.name is None and set(texts) == set(map(str, range(len(texts)))):
        return None
    return "name" if any(isinstance(key, str) and not key.isdecimal() for key in index) else "id"


def _heading(name: object) -> str:
    return " ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name)


def _texts(column: Any) -> list[str]:
    return ["" if gap else cell_text(value) for value, gap in zip(column.array, column.isna(), strict=True)]
