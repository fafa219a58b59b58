"""One scale of a precomputed volume, as its `info` describes it."""

from typing import NamedTuple

import numpy as np

from meshlod.errors import DatasetError, InputError
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.volumes.metadata import LARGEST_INDEX, Json, check_chunk_size, integers, numbers
from meshlod.sources.volumes.volume import Triple, triple
from meshlod.sources.volumes.voxels import check_mip

_TYPES = ("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64", "float32")


class Scale(NamedTuple):
    key: str
    size: Triple
    offset: Triple
    resolution: list[float]
    chunk: Triple
    dtype: np.dtype
    encoding: str
    block: Triple
    """The size of compressed_segmentation's blocks."""
    sharding: Sharding | None


def read_scale(info: Json, mip: int) -> Scale:
    scales = info.get("scales")
    if not (isinstance(scales, list) and scales and all(isinstance(scale, dict) for scale in scales)):
        raise InputError("its info lists no scales")
    check_mip(mip, len(scales))
    scale = scales[mip]
    if type(channels := info.get("num_channels", 1)) not in (int, float):
        raise InputError(f"num_channels must be a number, not {repr(channels)[:20]}")
    if channels != 1:
        raise InputError(f"it has {channels} channels, so it is a colour or multichannel image")
    if (data_type := str(info.get("data_type")).lower()) not in _TYPES:
        raise InputError(f"its data_type {data_type[:40]!r} is none of {', '.join(_TYPES)}")
    if not isinstance(scale.get("key"), str) or "\0" in scale["key"]:
        raise InputError(f"scale {mip} of its info has no key")
    sizes = scale.get("chunk_sizes")
    chunk = integers(sizes[0] if isinstance(sizes, list) and sizes else sizes, "chunk_sizes")
    size, dtype = integers(scale.get("size"), "size"), np.dtype(data_type).newbyteorder("<")
    check_chunk_size(triple(map(min, chunk, size)), dtype.itemsize)
    encoding, block = str(scale.get("encoding")).lower(), chunk
    if encoding == "compressed_segmentation":
        block = integers(
            scale.get("compressed_segmentation_block_size"), "compressed_segmentation_block_size"
        )
        check_chunk_size(block, dtype.itemsize)
        if data_type not in ("uint32", "uint64"):
            raise InputError(f"compressed_segmentation holds uint32 or uint64, not {data_type}")
    try:
        sharding = Sharding.from_json(scale["sharding"]) if scale.get("sharding") else None
    except DatasetError as error:
        raise InputError(str(error)) from None
    offset = integers(scale.get("voxel_offset", [0, 0, 0]), "voxel_offset", -LARGEST_INDEX)
    resolution = numbers(scale.get("resolution"), "resolution")
    return Scale(scale["key"], size, offset, resolution, chunk, dtype, encoding, block, sharding)
