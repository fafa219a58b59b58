"""Segment properties: the names, numbers and tags in the viewer's side panel."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from meshlod.errors import DatasetError
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.numbers import MISSING, NUMBER_TYPES, data_type

PROPERTIES_TYPE = "neuroglancer_segment_properties"
PROPERTIES_FOLDER = "segment_properties"


@dataclass(frozen=True, slots=True)
class SegmentProperties:
    """Everything is keyed by segment id, and any segment may lack any value."""

    ids: Sequence[int] = ()
    """The segments that the side panel lists. Values of other ids are not written."""
    labels: Mapping[int, str] = field(default_factory=dict)
    descriptions: Mapping[int, str] = field(default_factory=dict)
    numbers: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """By property name, then id."""
    tags: Mapping[int, Iterable[str]] = field(default_factory=dict)
    strings: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """By property name, then id."""
    _stored: bytes | None = field(default=None, init=False, repr=False, compare=False)
    """The file that this was read from. A copy made with `replace` does not inherit it."""

    def listed_ids(self) -> list[int]:
        """In the order in which `to_bytes` writes them."""
        return list(self.ids) if self._stored else sorted(set(self.ids))

    def to_bytes(self) -> bytes:
        """What was read from a file is written as it was, with its descriptions, types and order."""
        if self._stored:
            return self._stored
        ids = self.listed_ids()
        columns = [
            _text_column("label", "label", self.labels, ids),
            _text_column("description", "description", self.descriptions, ids),
            _tags_column(self.tags, ids),
            *(_number_column(name, self.numbers[name], ids) for name in sorted(self.numbers)),
            *(_text_column(name, "string", self.strings[name], ids) for name in sorted(self.strings)),
        ]
        inline = {"ids": list(map(str, ids)), "properties": [column for column in columns if column]}
        return json.dumps({"@type": PROPERTIES_TYPE, "inline": inline}, separators=(",", ":")).encode()

    @staticmethod
    def from_bytes(raw: bytes) -> "SegmentProperties":
        """Raise DatasetError for whatever the viewer would refuse."""
        members = parse_object(raw)
        if members.get("@type") != PROPERTIES_TYPE:
            raise DatasetError(f"@type must be {PROPERTIES_TYPE}, found {members.get('@type')!r}")
        inline = members.get("inline", {"ids": [], "properties": []})
        ids = [_parse_id(text) for text in _list_member(inline, "ids", str)]
        if len(set(ids)) != len(ids):
            raise DatasetError("an id is listed twice")
        single: dict[str, dict[int, Any]] = {}
        named: dict[str, dict[str, Any]] = {"number": {}, "string": {}}
        for column in _list_member(inline, "properties", dict):
            name, kind = column.get("id"), column.get("type")
            try:
                values = _read_column(column, ids)
            except DatasetError as error:
                raise DatasetError(f"property {name!r}: {error}") from None
            if kind in named:
                named[kind][name] = values
            elif single.setdefault(kind, values) is not values:
                raise DatasetError(f"there is more than one property of type {kind}")
        properties = SegmentProperties(
            ids=ids,
            labels=single.get("label", {}),
            descriptions=single.get("description", {}),
            numbers=named["number"],
            tags=single.get("tags", {}),
            strings=named["string"],
        )
        object.__setattr__(properties, "_stored", raw)
        return properties

    def of(self, segment: int) -> dict[str, Any]:
        """One segment's values, by property name."""
        columns = {"label": self.labels, "description": self.descriptions, "tags": self.tags}
        pairs = [*columns.items(), *self.numbers.items(), *self.strings.items()]
        return {name: column[segment] for name, column in pairs if segment in column}


def _text_column(name: str, kind: str, texts: Mapping[int, str], ids: list[int]) -> dict[str, Any] | None:
    values = [texts.get(segment) or "" for segment in ids]
    return {"id": name, "type": kind, "values": values} if any(values) else None


def _tags_column(tags: Mapping[int, Iterable[str]], ids: list[int]) -> dict[str, Any] | None:
    # The viewer's search takes `#tag` up to the next space, in any case.
    rows = [["_".join(tag.lstrip("# ").split()) for tag in tags.get(segment, ())] for segment in ids]
    spellings = {tag.lower(): tag for tag in sorted({tag for row in rows for tag in row if tag})}
    if not spellings:
        return None
    places = {key: place for place, key in enumerate(sorted(spellings))}
    values = [sorted({places[tag.lower()] for tag in row if tag}) for row in rows]
    return {"id": "tags", "type": "tags", "tags": [spellings[key] for key in places], "values": values}


def _number_column(name: str, numbers: Mapping[int, float], ids: list[int]) -> dict[str, Any] | None:
    known = {key: numbers[key] for key in ids if key in numbers and not math.isnan(numbers[key])}
    if not known:
        return None
    kind = data_type(name, known.values(), gaps=len(known) < len(ids))
    plain = int if all(float(value).is_integer() for value in known.values()) else float
    if kind is None:
        texts = {key: str(int(value) if plain is int else value) for key, value in known.items()}
        return _text_column(name, "string", texts, ids)
    values = [plain(known[key]) if key in known else MISSING for key in ids]
    return {"id": name, "type": "number", "data_type": kind, "values": values}


def _read_column(column: dict[str, Any], ids: list[int]) -> dict[int, Any]:
    kind = column.get("type")
    if not isinstance(column.get("id"), str):
        raise DatasetError("its id must be a string")
    values: list[Any]
    if kind in ("label", "description", "string"):
        values = [text or None for text in _list_member(column, "values", str)]
    elif kind == "number":
        if column.get("data_type") not in NUMBER_TYPES:
            raise DatasetError(f"data_type must be one of {', '.join(NUMBER_TYPES)}")
        values = [value if type(value) in (int, float) else None for value in _list_member(column, "values")]
    elif kind == "tags":
        names = _list_member(column, "tags", str)
        if any(" " in name for name in names):
            raise DatasetError("a tag holds a space")
        values = [_tag_names(row, names) for row in _list_member(column, "values", list)]
    else:
        raise DatasetError(f"unknown type {kind!r}")
    if len(values) != len(ids):
        raise DatasetError(f"it has {len(values):,} values for {len(ids):,} ids")
    return {segment: value for segment, value in zip(ids, values, strict=True) if value is not None}


def _tag_names(row: list[Any], names: list[str]) -> tuple[str, ...] | None:
    if not all(type(place) is int and 0 <= place < len(names) for place in row) or row != sorted(set(row)):
        raise DatasetError(f"expected ascending tag numbers below {len(names)}, found {row!r:.80}")
    return tuple(names[place] for place in row) or None


def _list_member(parent: Any, name: str, item_type: type = object) -> list[Any]:
    items = parent.get(name) if isinstance(parent, dict) else None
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
