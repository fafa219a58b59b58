"""The metadata of one array of Zarr 2, Zarr 3 or N5, in common terms."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.labels import COLOUR, check_type
from meshlod.sources.volumes.metadata import Json, check_chunk_size, member, sizes
from meshlod.sources.volumes.unread import PAINTERA
from meshlod.sources.volumes.zarr.decoding import Codec
from meshlod.storage import Store

Shape = tuple[int, ...]

_WRITERS_KEYS = ("nthreads", "nbworkers", "id", "checksum")
"""What writers of N5 add to its compression. It has no bearing on decoding, and tensorstore refuses it."""


class Shards(NamedTuple):
    shape: Shape
    """In chunks."""
    index_first: bool
    index_codec: Codec
    index_bytes: int


class Array(NamedTuple):
    """Every shape is in the order in which the format lists the axes."""

    shape: Shape
    chunk: Shape
    dtype: np.dtype
    fill: float
    codec: Codec
    prefix: str = ""
    separator: str = "/"
    """With `prefix`, spells a file's name from its place."""
    shards: Shards | None = None


def zarr2_array(metadata: Json) -> Array:
    shape, chunk = _shapes(metadata.get("shape"), metadata.get("chunks"))
    dtype = _dtype(metadata.get("dtype"), chunk)
    one = {key: metadata.get(key) for key in ("dtype", "compressor", "order")}
    one |= {"shape": chunk, "chunks": chunk, "filters": metadata.get("filters") or None, "fill_value": None}
    if isinstance(compressor := one["compressor"], dict):
        # These do not bear on decoding, and tensorstore refuses some values of them.
        one["compressor"] = {"id": compressor.get("id")}
    codec = Codec("zarr", json.dumps(one), ".".join("0" * len(chunk)))
    separator = _separator(metadata.get("dimension_separator") or ".")
    return Array(shape, chunk, dtype, _fill(metadata.get("fill_value"), dtype), codec, "", separator)


def zarr3_array(metadata: Json) -> Array:
    grid = member(metadata, "chunk_grid", dict)
    if grid.get("name") != "regular" or metadata.get("storage_transformers"):
        raise InputError("it has an irregular chunk grid or storage transformers, which are not read")
    shape, chunk = _shapes(metadata.get("shape"), member(grid, "configuration", dict).get("chunk_shape"))
    codecs, shards = member(metadata, "codecs", list), None
    if len(codecs) == 1 and isinstance(codecs[0], dict) and codecs[0].get("name") == "sharding_indexed":
        sharding = member(codecs[0], "configuration", dict)
        outer, chunk = _shapes(list(chunk), sharding.get("chunk_shape"))
        codecs, shards = member(sharding, "codecs", list), _shards(sharding, outer, chunk)
    dtype = _dtype(metadata.get("data_type"), chunk)
    fill = metadata.get("fill_value")
    codec = _zarr3_codec(chunk, metadata["data_type"], codecs, fill)
    keys = member(metadata, "chunk_key_encoding", dict)
    if keys.get("name") not in ("default", "v2"):
        raise InputError("its chunk_key_encoding is neither default nor v2")
    is_v2 = keys["name"] == "v2"
    separator = _separator(member(keys, "configuration", dict).get("separator", "." if is_v2 else "/"))
    prefix = "" if is_v2 else f"c{separator}"
    return Array(shape, chunk, dtype, _fill(fill, dtype), codec, prefix, separator, shards)


def n5_array(metadata: Json) -> Array:
    if metadata.get("isLabelMultiset"):
        raise InputError(PAINTERA)
    shape, chunk = _shapes(metadata.get("dimensions"), metadata.get("blockSize"))
    dtype = _dtype(metadata.get("dataType"), chunk)
    compression = metadata.get("compression") or {"type": metadata.get("compressionType", "raw")}
    if isinstance(compression, dict):
        compression = {key: value for key, value in compression.items() if key.lower() not in _WRITERS_KEYS}
    one = {"dimensions": chunk, "blockSize": chunk, "dataType": dtype.name, "compression": compression}
    return Array(shape, chunk, dtype, 0, Codec("n5", json.dumps(one), "/".join("0" * len(chunk))))


def small_array(folder: Store, metadata: Json) -> bytes:
    """The bytes of an array of one axis and one chunk."""
    if "node_type" in metadata:
        name, shape = "c/0", sizes(metadata.get("shape"), "the shape", 1)
        codec = _zarr3_codec(shape, "uint8", member(metadata, "codecs", list), 0)
    else:
        name, shape = "0", sizes(metadata.get("chunks"), "the chunk shape", 1)
        one = {"shape": shape, "chunks": shape, "dtype": "|u1", "order": "C", "filters": None}
        codec = Codec(
            "zarr", json.dumps(one | {"compressor": metadata.get("compressor"), "fill_value": 0}), "0"
        )
    check_chunk_size(shape, 1)
    if (data := folder.read(name) or folder.read("c.0") or folder.read("0")) is None:
        raise InputError("its chunk is missing")
    is_plain = "node_type" not in metadata and not metadata.get("compressor")
    return data if is_plain else codec.decode(name, data).tobytes()


def _shards(sharding: Json, outer: Shape, chunk: Shape) -> Shards:
    if any(edge % inner for edge, inner in zip(outer, chunk, strict=True)):
        raise InputError("its shards are not a whole number of chunks")
    shape = tuple(edge // inner for edge, inner in zip(outer, chunk, strict=True))
    check_chunk_size(shape, 16)
    codecs = member(sharding, "index_codecs", list)
    checksums = sum(isinstance(codec, dict) and codec.get("name") == "crc32c" for codec in codecs)
    index = _zarr3_codec((*shape, 2), "uint64", codecs, 0)
    return Shards(
        shape, sharding.get("index_location") == "start", index, 16 * math.prod(shape) + 4 * checksums
    )


def _zarr3_codec(chunk: Shape, data_type: str, codecs: list[Any], fill: Any) -> Codec:
    grid = {"name": "regular", "configuration": {"chunk_shape": chunk}}
    one = {"shape": chunk, "chunk_grid": grid, "data_type": data_type, "codecs": codecs, "fill_value": fill}
    return Codec("zarr3", json.dumps(one), "c" + "/0" * len(chunk))


def _shapes(shape: Any, chunk: Any) -> tuple[Shape, Shape]:
    whole = sizes(shape, "the shape")
    if not 3 <= len(whole) <= 8:
        raise InputError(f"it has {len(whole)} axes, where a volume has x, y and z")
    return whole, sizes(chunk, "the chunk shape", len(whole))


def _dtype(name: Any, chunk: Shape) -> np.dtype:
    if isinstance(name, list):
        raise InputError(COLOUR)
    known = [np.dtype(code) for code in "?bBhHiIqQefdFD"]
    for dtype in known:
        if isinstance(name, str) and name.lstrip("<>|") in (dtype.name, dtype.str[1:]):
            check_type(dtype)
            check_chunk_size(chunk, dtype.itemsize)
            return dtype
    raise InputError(f"its values have the type {str(name)[:40]}, so it is not a label volume")


def _fill(value: Any, dtype: np.dtype) -> float:
    if not value or value == "NaN" or value != value:
        return 0
    least, largest = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (-1e38, 1e38)
    if not isinstance(value, int | float) or not least <= value <= largest:
        raise InputError(f"its absent chunks hold {str(value)[:40]}, which is not a label")
    return value if value % 1 else int(value)


def _separator(value: Any) -> str:
    if value not in (".", "/"):
        raise InputError(f"its chunk names have the unknown separator {str(value)[:20]!r}")
    return value
