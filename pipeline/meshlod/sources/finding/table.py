"""What the rows of a segment table mean, and which sources they speak of."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from meshlod.annotations.options import TableOptions
from meshlod.annotations.properties import Properties
from meshlod.annotations.sheet import Sheet, parse_sheet
from meshlod.annotations.values import parse_id, parse_numbers, refuse_zeroed_ids
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.fetch import fetch, locate
from meshlod.parsing.ids import canonical, id_from_name, identify
from meshlod.parsing.text import FALLBACK_ENCODING, decode_text, detect_encoding, quoted
from meshlod.sources.formats.names import extension, joint_stamp, segment_name, stem
from meshlod.sources.model import Source

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class _FileRow(NamedTuple):
    line: int
    file: str
    part: str
    """The object within the file; empty for all of it."""
    id: int | None

    def closeness(self, source: Source) -> int:
        """For a source of the same stem: 0 if it is not meant, and more the more exactly it is named."""
        ending = extension(self.file)
        if ending and ending != extension(source.name):
            return 0
        folders = [folder for folder in self.file.split("/")[:-1] if folder not in ("", ".", "..")]
        if re.match(r"/|[A-Za-z]:/", self.file):  # From another machine, perhaps: only its end can match.
            folders = folders[len(folders) - min(len(folders), source.name.count("/")) :]
        if folders and canonical(source.path).split("/")[-1 - len(folders) : -1] != folders:
            return 0
        return 1 + bool(ending) + 2 * len(folders)


@dataclass(slots=True)
class SegmentTable:
    path: str
    rows: dict[int, Properties] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was decided or left out, for the user."""
    files: dict[str, list[_FileRow]] = field(default_factory=dict)
    """The rows that name a file, by its stem."""

    def assign(self, sources: Sequence[Source]) -> list[Source]:
        """The same sources, carrying the ids that the table gives them."""
        if not self.files:
            return list(sources)
        unused = {row.line: row for rows in self.files.values() for row in rows}
        result = []
        for source in sources:
            rows = self._rows_of(source)
            for row in rows:
                unused.pop(row.line, None)
            if ids := tuple(sorted((row.part, row.id) for row in rows if row.id)):
                source = source._replace(assigned=ids, stamp=joint_stamp(source.stamp, repr(ids)))
            result.append(source)
        if unused:
            first = unused[min(unused)]
            more = f", nor do {len(unused) - 1:,} more" if len(unused) > 1 else ""
            self.notes.append(
                f"{self.path}: line {first.line} ({quoted(first.file)}) matches no source{more}"
            )
        return result

    def properties_for(self, labels: Mapping[int, str | None]) -> dict[int, Properties]:
        """The rows that describe these segments."""
        return {id: row for id, row in self.rows.items() if id in labels}

    def _rows_of(self, source: Source) -> list[_FileRow]:
        best: dict[str, tuple[int, _FileRow]] = {}
        for row in self.files.get(segment_name(source), ()):
            closeness = row.closeness(source)
            record, rival = best.get(row.part, (0, row))
            if closeness > record:
                best[row.part] = closeness, row
            elif closeness == record > 0 and row.id != rival.id:
                raise ConfigError(
                    f"{self.path}: lines {rival.line} and {row.line} give {source.path} two ids"
                )
        rows = [row for _, row in best.values()]
        if "" in best and best[""][1].id and len(best) > 1:
            raise ConfigError(
                f"{self.path}: line {best[''][1].line} makes {source.path} one segment, "
                "but other lines name its objects"
            )
        return rows


def read_table(
    location: str | Path, encoding: str | None = None, options: TableOptions | None = None
) -> SegmentTable:
    """Raise ConfigError, with the line, for whatever is wrong or ambiguous."""
    store, entry = locate(str(location))
    table = SegmentTable(store.path(entry.name))
    try:
        _fill(table, parse_sheet(_text(fetch(table.path), encoding, table.notes)))
    except InputError as error:
        raise ConfigError(f"{table.path}: {error}") from None
    table.notes = [f"{table.path}: {note}" for note in table.notes]
    return table


def _text(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if data.startswith(_WORKBOOK_MAGIC):
        raise InputError("this is a workbook: save the sheet as CSV (UTF-8)")
    try:
        text = decode_text(data, encoding and codecs.lookup(encoding).name)
    except LookupError:
        raise InputError(
            f"there is no encoding {encoding!r}; examples are cp1250, mac_roman and shift_jis"
        ) from None
    except InputError as error:
        raise InputError(f"{error}. Save it as CSV (UTF-8), or set table_encoding") from None
    if not encoding and detect_encoding(data) == FALLBACK_ENCODING:
        guessed = next(line for line in data.splitlines() if line.decode(errors="ignore").encode() != line)
        word = re.findall(r"\w{0,20}[^\0-\x7f]\w*", decode_text(guessed))[0]
        notes.append(f"not UTF-8, so read as Windows-1252; if {quoted(word)} is misspelt, set table_encoding")
    return text


def _fill(table: SegmentTable, sheet: Sheet) -> None:
    others = {}
    for column, heading in enumerate(sheet.headings):
        cells = [row.cells[column] for row in sheet.rows]
        if column not in sheet.roles.values() and any(cells):
            if heading:
                others[heading] = cells
            else:
                table.notes.append(f"column {column + 1} has no heading, and is left out")
    numbers, notes = parse_numbers(others, [row.line for row in sheet.rows], sheet.delimiter)
    table.notes += notes
    texts = {name: cells for name, cells in others.items() if name not in numbers}
    lines: dict[int, int] = {}
    for at, (line, cells) in enumerate(sheet.rows):
        known = {role: cells[column] for role, column in sheet.roles.items() if cells[column]}
        try:
            id = _row_id(table, known, line)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if not id:
            table.notes.append(f"line {line} is left out, since the viewer cannot show the id 0")
            continue
        properties = Properties(
            known.get("label"),
            known.get("description"),
            {name: value for name, values in numbers.items() if (value := values[at]) is not None},
            _tags(known.get("tags", "")),
            {name: values[at] for name, values in texts.items() if values[at]},
        )
        if table.rows.setdefault(id, properties) != properties:
            raise InputError(f"lines {lines[id]} and {line} both have the id {id}, with different values")
        lines.setdefault(id, line)
    refuse_zeroed_ids(lines)
    if not sheet.rows:
        table.notes.append("it has a header but no rows")


def _row_id(table: SegmentTable, cells: dict[str, str], line: int) -> int:
    """The id that the row gives, or else the one that its file has anyway."""
    id = parse_id(cells["id"]) if "id" in cells else None
    if "file" not in cells:
        if id is None:
            raise InputError("the row has neither an id nor a file")
        return id
    if id == 0:
        raise InputError("the viewer cannot show the id 0: give the file another")
    row = _FileRow(line, cells["file"].replace("\\", "/"), cells.get("object", ""), id)
    if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", row.file):
        parse_id(row.file)
    name = re.sub(r"^([0-9]+):0(:.*)?$", r"\1", stem(row.file))
    table.files.setdefault(name, []).append(row)
    return id or (id_from_name(f"{name}/{row.part}") if row.part else identify(name)[0])


def _tags(cell: str) -> tuple[str, ...]:
    """Parted by commas, semicolons or bars if there are any, else by blanks, which no tag may hold."""
    words = re.split(r"[,;|]", cell) if re.search(r"[,;|]", cell) else cell.split()
    return tuple(dict.fromkeys(filter(None, ("_".join(word.lstrip("# ").split()) for word in words))))
