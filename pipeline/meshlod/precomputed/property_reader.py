"""Read the segment properties' file into columns, with no Python object for each id or number."""

import json
import re
from json.scanner import py_make_scanner  # type: ignore[attr-defined]
from typing import Any

import numpy as np

from meshlod.errors import DatasetError
from meshlod.precomputed.columns import (
    LONGEST_EXACT,
    PROPERTIES_TYPE,
    TEXT,
    Column,
    Columns,
    PropertyColumns,
    objects,
)
from meshlod.precomputed.numbers import MISSING, NUMBER_TYPES

_PAGE_BYTES = 2**18
_LONG_FLAT_LIST = re.compile(rf'[-+.,"0-9eNa]{{{_PAGE_BYTES},}}+\]')


def read_properties(raw: bytes) -> PropertyColumns:
    """`ids` are in the file's order. Raises DatasetError for whatever the viewer would refuse."""
    members = _parsed(raw)
    if members.get("@type") != PROPERTIES_TYPE:
        raise DatasetError(f"@type must be {PROPERTIES_TYPE}, found {members.get('@type')!r}")
    inline = members.get("inline", {"ids": [], "properties": []})
    ids = inline.get("ids") if isinstance(inline, dict) else None
    if not (isinstance(ids, np.ndarray) and ids.dtype == np.uint64):
        ids = np.array([_parse_id(text) for text in _list_member(inline, "ids", str)], np.uint64)
    order = np.argsort(ids)
    ascending = ids[order]
    if (ascending[1:] == ascending[:-1]).any():
        raise DatasetError("an id is listed twice")
    columns: Columns = {}
    stored = _list_member(inline, "properties", dict)
    numbers = [column.get("id") for column in stored if column.get("type") == "number"]
    for column in stored:
        name, kind = column.get("id"), column.get("type")
        try:
            values = _values(column, len(ids))[order]
        except DatasetError as error:
            raise DatasetError(f"property {name!r}: {error}") from None
        key = {"number": name, "string": TEXT * (name in numbers) + name}.get(kind, f"\0{kind}")
        if key in columns and kind not in ("number", "string"):
            raise DatasetError(f"there is more than one property of type {kind}")
        known = values != np.array(None) if values.dtype == object else ~np.isnan(values)
        columns[key] = Column(ascending, values) if known.all() else Column(ascending, values).where(known)
    return PropertyColumns(ids, columns)


def _parsed(raw: bytes) -> dict[str, Any]:
    """As a browser parses it, but a long list of ids or of numbers comes as an array."""

    def refuse(name: str) -> None:
        raise ValueError(f"it holds a bare {name}")

    def parse_list(text_and_start: tuple[str, int], scan: Any) -> tuple[Any, int]:
        text, start = text_and_start
        if (flat := _LONG_FLAT_LIST.match(text, start)) and (
            array := _as_array(text, *flat.span())
        ) is not None:
            return array, flat.end()
        if text[start : start + 99].lstrip().startswith("{"):
            return json.decoder.JSONArray(text_and_start, scan)  # type: ignore[attr-defined]
        return plain.raw_decode(text, start - 1)

    plain, decoder = json.JSONDecoder(parse_constant=refuse), json.JSONDecoder(parse_constant=refuse)
    decoder.parse_array = parse_list  # type: ignore[attr-defined]
    decoder.scan_once = py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        members = decoder.decode(raw.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise DatasetError(f"not valid JSON ({error})") from None
    if not isinstance(members, dict):
        raise DatasetError(f"expected a JSON object, found {members!r:.40}")
    return members


def _as_array(text: str, start: int, end: int) -> np.ndarray | None:
    """uint64 for a list of ids, float64 for one of numbers, and None for any other."""
    pages = []
    while start < end:
        stop = comma if (comma := text.find(",", start + _PAGE_BYTES, end)) >= 0 else end - 1
        page, start = text[start:stop], stop + 1
        if re.fullmatch(r'(?:"[1-9][0-9]{0,18}",)*+', page + ","):
            pages.append(np.array(list(map(int, page[1:-1].split('","'))), np.uint64))
        elif '"' not in (page := page.replace(f'"{MISSING}"', "null")) and page:
            pages.append(np.array(json.loads(f"[{page}]", parse_constant=int), np.float64))
            if np.nanmax(np.abs(pages[-1]), initial=0) > LONGEST_EXACT:
                return None
        else:
            return None
    return np.concatenate(pages) if len({page.dtype for page in pages}) == 1 else None


def _values(column: dict[str, Any], count: int) -> np.ndarray:
    """With None or NaN where a segment has no value."""
    kind, stored = column.get("type"), column.get("values")
    if not isinstance(column.get("id"), str):
        raise DatasetError("its id must be a string")
    values: Any
    if kind in ("label", "description", "string"):
        values = [text or None for text in _list_member(column, "values", str)]
    elif kind == "number":
        if column.get("data_type") not in NUMBER_TYPES:
            raise DatasetError(f"data_type must be one of {', '.join(NUMBER_TYPES)}")
        if isinstance(stored, np.ndarray) and stored.dtype == float:
            values = stored
        else:
            values = [v if type(v) in (int, float) else None for v in _list_member(column, "values")]
    elif kind == "tags":
        names = _list_member(column, "tags", str)
        if any(" " in name for name in names):
            raise DatasetError("a tag holds a space")
        values = [_tag_names(row, names) for row in _list_member(column, "values", list)]
    else:
        raise DatasetError(f"unknown type {kind!r}")
    if len(values) != count:
        raise DatasetError(f"it has {len(values):,} values for {count:,} ids")
    return values if isinstance(values, np.ndarray) else objects(values, count)


def _tag_names(row: list[Any], names: list[str]) -> tuple[str, ...] | None:
    if not all(type(place) is int and 0 <= place < len(names) for place in row) or row != sorted(set(row)):
        raise DatasetError(f"expected ascending tag numbers below {len(names)}, found {row!r:.80}")
    return tuple(names[place] for place in row) or None


def _list_member(parent: Any, name: str, item_type: type = object) -> list[Any]:
    items = parent.get(name) if isinstance(parent, dict) else None
    if isinstance(items, np.ndarray):
        items = list(map(str, items.tolist())) if items.dtype == np.uint64 else items.tolist()
    if not isinstance(items, list):
        raise DatasetError(f"{name} must be a list")
    for item in items:
        if not isinstance(item, item_type):
            raise DatasetError(f"{name} holds {item!r:.40}, expected {item_type.__name__}")
    return items


def _parse_id(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 20 and int(text) < 2**64):
        raise DatasetError(f"{text!r:.40} is not a segment id")
    return int(text)
