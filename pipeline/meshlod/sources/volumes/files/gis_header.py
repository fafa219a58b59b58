"""The .dim file of an AIMS GIS volume."""

import io
import math
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.volumes.files.raster import check_shape
from meshlod.sources.volumes.files.text import parsed_numbers
from meshlod.sources.volumes.labels import COLOUR

_TYPES = {
    f"{sign}{8 * size}": f"{kind}{size}" for sign, kind in (("S", "i"), ("U", "u")) for size in (1, 2, 4, 8)
}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_KEYS = ("-type", "-dx", "-dy", "-dz", "-dt", "-dx4", "-dx5", "-dx6", "-dx7", "-bo", "-om")


class Header(NamedTuple):
    sizes: list[int]
    dtype: np.dtype
    is_text: bool
    voxel_size: list[float] | None
    order_given: bool

    def check_length(self, length: int) -> None:
        if length != (needed := math.prod(self.sizes) * self.dtype.itemsize):
            raise InputError(f"the .ima has {length:,} bytes of voxels, but the .dim describes {needed:,}")


def parse_header(data: bytes) -> Header:
    first, *lines = decode_text(data).strip().splitlines() or [""]
    words = first.split()
    count = next((at for at, word in enumerate(words) if not word.isdecimal() or len(word) > 12), len(words))
    if not count or not all(word.startswith("-") for word in words[count : count + 1]):
        raise InputError(f"expected the sizes on the first line of the .dim, found {quoted(first)}")
    check_shape(sizes := [*map(int, words[:count]), *[1] * (3 - count)])
    keys = {}
    for line in (words[count:], *map(str.split, lines)):
        for key, value in zip(line[::2], line[1::2], strict=False):
            if key not in _KEYS:
                break  # An unknown key owns the rest of its line.
            keys[key] = value
    if (kind := keys.get("-type", "")) in ("RGB", "RGBA", "HSV"):
        raise InputError(COLOUR)
    if kind not in _TYPES:
        raise InputError(f"expected a -type of whole or real numbers in the .dim, found {quoted(kind)}")
    order, mode = keys.get("-bo", "DCBA"), keys.get("-om", "binar")
    if order not in ("DCBA", "ABCD") or mode not in ("binar", "binary", "ascii"):
        raise InputError(f"the .dim has an unknown byte order or mode: {quoted(f'-bo {order} -om {mode}')}")
    steps = [keys.get(f"-d{axis}") for axis in "xyz"]
    try:
        size = [float((step or "1").replace(",", ".")) for step in steps] if any(steps) else None
    except ValueError:
        raise InputError(f"the .dim gives the voxel size {quoted(' '.join(filter(None, steps)))}") from None
    dtype = np.dtype(("<" if order == "DCBA" else ">") + _TYPES[kind])
    return Header(sizes, dtype, mode == "ascii", size, "-bo" in keys)


def gis_array(head: bytes, data: bytes) -> np.ndarray:
    """The (x, y, z) values of the first frame, as they are stored, from the whole .dim and .ima."""
    header = parse_header(head)
    if header.is_text:
        data = b"".join(parsed_numbers(io.BytesIO(data), header.dtype))
    header.check_length(len(data))
    shape = header.sizes[:3]
    return np.frombuffer(data, header.dtype, math.prod(shape)).reshape(shape, order="F")
