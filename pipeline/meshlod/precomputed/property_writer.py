"""Write the segment properties' file from columns, a page at a time."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from meshlod.precomputed.columns import (
    DESCRIPTION,
    LABEL,
    LONGEST_EXACT,
    PROPERTIES_TYPE,
    TAGS,
    TEXT,
    Column,
    Columns,
    contains,
    is_text,
    objects,
)
from meshlod.precomputed.numbers import MISSING, data_type

_AT_ONCE = 2**16


class _Written(NamedTuple):
    place: tuple[int, str]
    head: dict[str, Any]
    """The column's members, but for its values."""
    column: Column
    blank: Any
    """What stands for no value."""


def property_chunks(ids: np.ndarray, columns: Columns) -> Iterator[bytes]:
    """The file. `ids` must ascend. A column that mixes texts and numbers becomes text."""
    yield b'{"@type":"%s","inline":{"ids":[' % PROPERTIES_TYPE.encode()
    yield from _joined('"{}"'.format('","'.join(map(str, some.tolist()))) for some in _pages(ids))
    yield b'],"properties":['
    listed = ((name, c.where(contains(ids, c.ids))) for name, c in columns.items())
    encoded = (_encoded(name, column, len(ids)) for name, column in listed)
    for number, (_, head, column, blank) in enumerate(sorted(filter(None, encoded), key=lambda e: e.place)):
        yield b"," * (number > 0) + _text(head)[:-1].encode() + b',"values":['
        yield from _joined(_page_of(column, some, blank) for some in _pages(ids))
        yield b"]}"
    yield b"]}}"


def _encoded(name: str, column: Column, count: int) -> _Written | None:
    if name == TAGS:
        return _encoded_tags(column)
    kind = name[1:] if name in (LABEL, DESCRIPTION) else "string"
    title = name.removeprefix(TEXT).removeprefix("\0")
    place = {LABEL: (0, ""), DESCRIPTION: (1, "")}.get(name, (4, title))
    if kind == "string" and not is_text(column):
        column = column.where(column.values == column.values)  # Leaves NaN out.
        if not len(column.ids):
            return None
        distinct = (column.values if column.values.dtype == object else np.unique(column.values)).tolist()
        plain = int if all(float(value).is_integer() for value in distinct) else float
        if number_type := data_type(title, distinct, gaps=len(column.ids) < count):
            if column.values.dtype == object or max(map(abs, distinct)) > LONGEST_EXACT:
                values = objects(map(plain, column.values), len(column.ids))
            else:
                values = column.values.astype(plain, copy=False)
            head = {"id": title, "type": "number", "data_type": number_type}
            return _Written((3, title), head, Column(column.ids, values), MISSING)
        whole = objects((int(value) if plain is int else value for value in column.values), len(column.ids))
        place, column = (3, title), Column(column.ids, whole)
    texts = objects((str(value) if value is not None else "" for value in column.values), len(column.ids))
    return _Written(place, {"id": title, "type": kind}, Column(column.ids, texts), "") if any(texts) else None


def _encoded_tags(column: Column) -> _Written | None:
    # The viewer's search takes `#tag` up to the next space, in any case.
    rows = [["_".join(tag.lstrip("# ").split()) for tag in tags] for tags in column.values]
    spellings = {tag.lower(): tag for tag in sorted({tag for row in rows for tag in row if tag})}
    if not spellings:
        return None
    places = {key: place for place, key in enumerate(sorted(spellings))}
    values = objects((sorted({places[tag.lower()] for tag in row if tag}) for row in rows), len(rows))
    head = {"id": "tags", "type": "tags", "tags": [spellings[key] for key in places]}
    return _Written((2, ""), head, Column(column.ids, values), [])


def _pages(ids: np.ndarray) -> Iterator[np.ndarray]:
    return (ids[start : start + _AT_ONCE] for start in range(0, len(ids), _AT_ONCE))


def _page_of(column: Column, ids: np.ndarray, blank: Any) -> str:
    rows = slice(column.ids.searchsorted(ids[0]), column.ids.searchsorted(ids[-1], "right"))
    values = column.values[rows]
    if len(values) < len(ids):
        values = objects((blank for _ in ids), len(ids))
        values[ids.searchsorted(column.ids[rows])] = column.values[rows]
    elif values.dtype == float:  # Writing a float is slow, and volumes repeat.
        distinct, which = np.unique(values, return_inverse=True)
        return ",".join(objects(map(repr, distinct.tolist()), len(distinct))[which].tolist())
    return _text(values.tolist())[1:-1]


def _joined(pages: Iterable[str]) -> Iterator[bytes]:
    return (("," * (number > 0) + page).encode() for number, page in enumerate(pages))


def _text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
