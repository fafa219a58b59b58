"""The header of a classic NetCDF file. The libraries read or map all the values too, and unpack none."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from meshlod.parsing.binary import Binary

MAGIC = (b"CDF\x01", b"CDF\x02")
_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}


class Variable(NamedTuple):
    sizes: dict[str, int]
    """By the dimensions' names, from the slowest on. The one that can grow has the size 0."""
    attributes: dict[str, Any]
    dtype: np.dtype
    start: int


def variables_in(head: bytes) -> dict[str, Variable]:
    data = Binary(head, ">", 8)
    dimensions = [(_name(data), data.integer("u4", "a dimension")) for _ in _list(data)]
    _attributes(data)
    variables = {}
    for _ in _list(data):
        name, numbers = _name(data), data.array("u4", data.integer("u4", "a rank"), "the dimensions")
        if (numbers >= len(dimensions)).any():
            raise data.error(f"the variable {name[:40]!r} has an unknown dimension")
        attributes, dtype = _attributes(data), _dtype(data)
        data.skip(4, "a size")
        start = data.integer("u4" if head[3] == 1 else "u8", "an offset")
        variables[name] = Variable(dict(dimensions[at] for at in numbers), attributes, dtype, start)
    return variables


def _list(data: Binary) -> Iterator[int]:
    data.skip(4, "a tag")
    return iter(range(data.integer("u4", "a count")))


def _values(data: Binary, dtype: np.dtype) -> Any:
    values = data.array(dtype, data.integer("u4", "a length"), "a value")
    data.skip(-values.nbytes % 4, "padding")
    return values.tobytes().rstrip(b"\0") if dtype.kind == "S" else values


def _name(data: Binary) -> str:
    return _values(data, np.dtype("S1")).decode(errors="replace")


def _dtype(data: Binary) -> np.dtype:
    if (code := data.integer("u4", "a type")) not in _TYPES:
        raise data.error(f"the type {code} is unknown")
    return np.dtype(_TYPES[code])


def _attributes(data: Binary) -> dict[str, Any]:
    return {_name(data): _values(data, _dtype(data)) for _ in _list(data)}
