"""How the segment table is read. Each field is also a config key and a flag."""

from dataclasses import dataclass

from meshlod.option import option


@dataclass(frozen=True, slots=True)
class TableOptions:
    id_column: str | None = option(
        None, "The table's column of segment ids, by heading or by number from 1.", metavar="COLUMN"
    )
    label_column: str | None = option(
        None, "The table's column of names to show, by heading or by number from 1.", metavar="COLUMN"
    )
    table_sheet: str | None = option(
        None, "The sheet of an .xlsx table; by default the first that has ids or files.", metavar="NAME"
    )
