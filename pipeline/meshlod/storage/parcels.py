"""Our own tables as bytes: a JSON object whose members may be numpy arrays, compressed and checksummed."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import zstandard

_ARRAY = "\0array"
_MOST_BYTES = 2**32


def wrap(members: Mapping[str, Any]) -> bytes:
    arrays: list[bytes] = []

    def stand_in(array: np.ndarray) -> dict[str, Any]:
        arrays.append(array.tobytes())
        return {_ARRAY: [np.lib.format.dtype_to_descr(array.dtype), array.shape]}

    header = json.dumps(members, separators=(",", ":"), default=stand_in).encode()
    return zstandard.ZstdCompressor(1, write_checksum=True).compress(b"".join([header, b"\n", *arrays]))


def is_parcel(raw: bytes) -> bool:
    return raw.startswith(zstandard.FRAME_HEADER)


def unwrap(raw: bytes) -> dict[str, Any]:
    """The arrays are read-only. Raises ValueError for any damage."""
    at = 0

    def restored(members: dict[str, Any]) -> Any:
        nonlocal at
        if _ARRAY not in members:
            return members
        description, shape = members[_ARRAY]
        array = np.frombuffer(content, np.lib.format.descr_to_dtype(description), math.prod(shape), at)
        at += array.nbytes
        return array.reshape(shape)

    try:
        if not 0 < zstandard.frame_content_size(raw) < _MOST_BYTES:
            raise ValueError("it declares no size that it could have")
        content = zstandard.ZstdDecompressor().decompress(raw, allow_extra_data=False)
        at = content.index(b"\n") + 1
        return dict(json.loads(content[:at], object_hook=restored))
    except (zstandard.ZstdError, TypeError) as error:
        raise ValueError(error) from None
