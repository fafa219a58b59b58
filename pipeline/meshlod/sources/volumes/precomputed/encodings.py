"""From a chunk's bytes to its voxels."""

import io
import json
import math
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.gridded import Chunk
from meshlod.sources.volumes.precomputed import isolated
from meshlod.sources.volumes.precomputed.scale import Scale
from meshlod.sources.volumes.volume import Triple
from meshlod.sources.volumes.zarr.decoding import Codec
from meshlod.storage.packing import GZIP_MAGIC, gunzip

SUFFIXES = ("", ".gz", ".br", ".zstd", ".xz", ".bz2")
"""CloudVolume adds these on a disk, where a file has no Content-Encoding. The first that exists is read."""

_OPTIONAL = ("compresso", "crackle")
_PICTURES = ("jpeg", "png")
_FOR_IMAGES = ("jpeg", "jxl", "fpzip", "kempressed", "zfpc")


def check_encoding(encoding: str, raw: bool = False) -> None:
    if encoding in _FOR_IMAGES and not raw:
        raise InputError(f"its chunks are {encoding}, so it is an intensity image, not a label volume")
    if encoding not in ("raw", "compressed_segmentation", *_PICTURES, *_OPTIONAL):
        raise InputError(f"its chunks have the encoding {encoding[:40]!r}, which is not read")
    if encoding in _OPTIONAL and not find_spec(encoding):
        raise InputError(f"its {encoding} chunks need an extra: pip install 'meshlod[codecs]'")


def decode_chunk(name: str, data: bytes, shape: Triple, scale: Scale) -> Chunk:
    size = math.prod(shape) * scale.dtype.itemsize
    try:
        # No encoding needs more: compressed_segmentation pads to whole blocks, with a table entry a voxel.
        limit = 16 * math.prod(edge + pad for edge, pad in zip(shape, scale.block, strict=True)) + (1 << 16)
        data = _unpacked(name, data, limit)
        # A download from a bucket can leave gzip under the plain name.
        if data.startswith(GZIP_MAGIC) and (scale.encoding != "raw" or len(data) != size):
            data = gunzip(data, limit)
    except Exception as error:  # Each codec has errors of its own.
        raise InputError(f"the chunk {name} cannot be unpacked: {error}") from None
    if scale.encoding == "compressed_segmentation":
        from meshlod.sources.volumes.precomputed.segmentation import SegmentationChunk

        return SegmentationChunk(name, data, shape, scale.block, scale.dtype)
    if scale.encoding in _PICTURES:
        return _picture_codec(shape, scale).decode(name, data)[..., 0]
    if scale.encoding != "raw":
        return _decode_optional(name, data, shape, scale)
    if len(data) != size:
        raise InputError(f"the chunk {name} has {len(data):,} bytes, where its voxels need {size:,}")
    return np.frombuffer(data, scale.dtype).reshape(shape, order="F")


def _picture_codec(shape: Triple, scale: Scale) -> Codec:
    one = {
        "key": "0",
        "size": shape,
        "chunk_size": shape,
        "resolution": (1, 1, 1),
        "encoding": scale.encoding,
    }
    whole = {"type": "image", "data_type": scale.dtype.name, "num_channels": 1}
    metadata = json.dumps({"multiscale_metadata": whole, "scale_metadata": one})
    return Codec("neuroglancer_precomputed", metadata, "0/" + "_".join(f"0-{edge}" for edge in shape))


def _unpacked(name: str, data: bytes, limit: int) -> bytes:
    suffix = name.rpartition(".")[2]
    if suffix == "gz":
        return gunzip(data, limit)
    if suffix == "br":
        decoder = import_module("brotli").Decompressor()
        data = decoder.process(data, output_buffer_limit=limit)
        if not decoder.is_finished():
            raise ValueError("the brotli stream is cut short, or too long")
    elif module := {"zstd": "zstandard", "xz": "lzma", "bz2": "bz2"}.get(suffix):
        with import_module(module).open(io.BytesIO(data), "rb") as stream:
            data = stream.read(limit)
    return data


def _decode_optional(name: str, data: bytes, shape: Triple, scale: Scale) -> np.ndarray:
    check_encoding(scale.encoding)
    try:
        return isolated.decode(scale.encoding, data, shape).astype(scale.dtype, copy=False)
    except ValueError as error:
        raise InputError(f"the chunk {name} is not valid {scale.encoding}: {error}") from None
