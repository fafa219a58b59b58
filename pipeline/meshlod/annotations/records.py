"""Tables in JSON: lists of records, Allen's nested graph, NiiVue's colour maps and segment properties."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from meshlod.annotations.cells import cell_text
from meshlod.annotations.headings import NoHeader, find_roles, parent_columns
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, SheetRow, make_sheet
from meshlod.errors import DatasetError, InputError
from meshlod.parsing.text import quoted
from meshlod.precomputed.columns import PROPERTIES_TYPE
from meshlod.precomputed.properties import SegmentProperties

Record = dict[str, Any]

_CHILDREN = ("children", "subregions", "substructures")
_MOST_CELLS = 20_000_000
_EXPECTED = (
    "expected a JSON list of records, a tree of them under 'children', names by id, or NiiVue's colour map"
)


def is_json(text: str) -> bool:
    """A CSV file may have a title in brackets."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{"])', text) is not None


def parse_json(text: str) -> Any:
    """Several values, one on each line, give a list."""
    decoder, values, at = json.JSONDecoder(object_pairs_hook=_without_repeats), [], 0
    try:
        while found := re.compile(r"\S").search(text, at):
            value, at = decoder.raw_decode(text, found.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number of thousands of digits") from None
    return values[0] if len(values) == 1 else values


def parse_records(text: str, options: TableOptions) -> Sheet:
    records = _flattened(_records(parse_json(text)), options)
    headings = list(dict.fromkeys(key for record in records for key in record))
    if len(headings) * len(records) > _MOST_CELLS:
        raise InputError(f"its {len(records):,} records have {len(headings):,} different members")
    return column_sheet({key: [record.get(key) for record in records] for key in headings or ["id"]}, options)


def column_sheet(columns: Mapping[str, Sequence[Any]], options: TableOptions) -> Sheet:
    """From typed cells. Rows count from 1."""
    cells = zip(*(map(_text, column) for column in columns.values()), strict=True)
    rows = (SheetRow(number, list(row)) for number, row in enumerate(cells, 1))
    sheet = make_sheet(SheetRow(0, [_heading(name) for name in columns]), rows, None, options)
    if not sheet.roles.keys() & {"id", "file", "name"}:
        raise NoHeader(",".join(columns), options)
    return sheet


def _heading(name: str) -> str:
    return "" if re.fullmatch(r"__index_level_\d+__", name) else cell_text(name)


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, dict) else cell_text(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    members: Record = {}
    for key, value in pairs:
        if (first := members.setdefault(key, value)) is not value and first != value:
            raise InputError(f"the JSON gives {quoted(key)} two different values")
    return members


def _records(content: Any) -> list[Record]:
    if isinstance(content, list) and all(isinstance(item, dict) for item in content):
        return content
    if not isinstance(content, dict) or not content:
        raise InputError(_EXPECTED)
    if content.get("@type") == PROPERTIES_TYPE:
        return _segment_properties(content)
    if all(isinstance(content.get(key), list) for key in ("R", "G", "B")):
        return _niivue(content)
    if all(key.isdecimal() for key in content):
        return [
            {"id": id, **(row if isinstance(row, dict) else {"name": row})} for id, row in content.items()
        ]
    if any(isinstance(content.get(key), list) for key in _CHILDREN):
        return [content]
    if (
        all(isinstance(column, list) for column in content.values())
        and len(content) > 1
        and not _lists(content)
    ):
        return _from_columns(content)
    if len(lists := _lists(content)) == 1:  # As Allen's service wraps its answer, under `msg`.
        return lists[0]
    if isinstance(labels := content.get("labels"), dict):  # nnU-Net's dataset.json
        return _records(labels)
    if "id" not in content and all(type(id) is int for id in content.values()):
        return [{"id": id, "name": name} for name, id in content.items()]
    if "id" in content:
        return [content]
    raise InputError(_EXPECTED)


def _lists(content: Record) -> list[list[Record]]:
    return [v for v in content.values() if isinstance(v, list) and v and all(isinstance(i, dict) for i in v)]


def _from_columns(columns: Mapping[str, list[Any]]) -> list[Record]:
    (first, cells), *_ = columns.items()
    for name, column in columns.items():
        if len(column) != len(cells):
            raise InputError(
                f"{quoted(first)} has {len(cells):,} entries, but {quoted(name)} has {len(column):,}"
            )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _niivue(content: Record) -> list[Record]:
    """Without `I`, the ids count from 0."""
    given = {
        key: content[key] for key in ("R", "G", "B", "I", "labels") if isinstance(content.get(key), list)
    }
    records = []
    for number, row in enumerate(_from_columns(given)):
        channels = [row[key] for key in "RGB"]
        if not all(type(channel) in (int, float) and 0 <= channel <= 255 for channel in channels):
            raise InputError(f"row {number + 1}: expected R, G and B from 0 to 255, found {channels!r:.60}")
        color = "#" + bytes(map(round, channels)).hex()
        records.append({"id": row.get("I", number), "name": row.get("labels"), "color": color})
    return records


def _segment_properties(content: Record) -> list[Record]:
    try:
        stored = SegmentProperties.from_bytes(json.dumps(content).encode())
    except DatasetError as error:
        raise InputError(str(error)) from None
    return [{**stored.of(id), "id": id} for id in stored.ids]


def _flattened(roots: list[Record], options: TableOptions) -> list[Record]:
    """Parents first. A nested record that names no parent gets the one that holds it."""
    records = []
    waiting: list[tuple[Record, Record | None]] = [(root, None) for root in reversed(roots)]
    while waiting:
        node, parent = waiting.pop()
        nested = next((key for key in _CHILDREN if isinstance(node.get(key), list)), None)
        children = node[nested] if nested else []
        if not all(isinstance(child, dict) for child in children):
            nested, children = None, []
        record = {key: value for key, value in node.items() if key != nested}
        if parent is not None:
            keys, roles = list(record), find_roles(list(parent), options)
            column = parent_columns(keys).parent
            known_by = roles.get("id", roles.get("name"))
            if (
                known_by is not None
                and record.get(key := "parent" if column is None else keys[column]) is None
            ):
                record[key] = list(parent.values())[known_by]
        records.append(record)
        waiting += ((child, record) for child in reversed(children))
    return records
