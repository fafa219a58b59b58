"""Checked reading of the JSON that describes a chunked volume."""

import json
import math
from typing import Any

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, unpack
from meshlod.sources.volumes.volume import Triple, triple
from meshlod.storage import Denied, Store

Json = dict[str, Any]

LARGEST_INDEX = 2**40
LARGEST_CHUNK_BYTES = 2**31


def parse_json(data: bytes, name: str) -> Json:
    try:
        found = json.loads(decode_text(unpack(data)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(found, dict):
        raise InputError(f"{name} does not hold a JSON object")
    return found


def read_json(store: Store, name: str) -> Json | None:
    try:
        data = store.read(name)
    except Denied:
        if store.can_list():
            raise
        return None  # Such a server denies what is absent, and a reader tries several names.
    return None if data is None else parse_json(data, name)


def member(holder: Json, key: str, kind: type) -> Any:
    """A list or dict, which is empty if the member is absent or something else."""
    return value if isinstance(value := holder.get(key), kind) else kind()


def objects(holder: Json, key: str) -> list[Json]:
    listed = holder.get(key) or []
    if not (isinstance(listed, list) and all(isinstance(one, dict) for one in listed)):
        raise InputError(f"its {key} must be a list of objects, not {str(listed)[:60]}")
    return listed


def sizes(value: Any, what: str, count: int | None = None) -> tuple[int, ...]:
    if not (
        isinstance(value, list) and all(type(size) is int and 0 < size <= LARGEST_INDEX for size in value)
    ):
        raise InputError(f"{what} must be whole numbers from 1 to 2^40, not {str(value)[:60]}")
    if count not in (None, len(value)):
        raise InputError(f"{what} has {len(value)} axes, not {count}")
    return tuple(value)


def numbers(value: Any, what: str, count: int = 3) -> list[float]:
    if not (isinstance(value, list) and len(value) == count and all(map(_is_number, value))):
        raise InputError(f"{what} must be {count} numbers, not {str(value)[:60]}")
    return [float(number) for number in value]


def integers(value: Any, what: str, least: int = 1) -> Triple:
    found = numbers(value, what)
    if not all(number.is_integer() and least <= number <= LARGEST_INDEX for number in found):
        raise InputError(f"{what} must be whole numbers from {least:,} to 2^40, not {str(value)[:60]}")
    return triple(map(int, found))


def check_chunk_size(shape: tuple[int, ...], itemsize: int) -> None:
    if math.prod(shape) * itemsize > LARGEST_CHUNK_BYTES:
        raise InputError(f"its chunks of {' x '.join(map(str, shape))} voxels are over the limit of 2 GiB")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300
