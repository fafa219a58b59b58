"""An NRRD header's fields, and where it says that the voxels are."""

import math
import warnings
from typing import Any

import nrrd
import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data

Header = dict[str, Any]

_LONGEST_HEADER = 64 << 20
_PACKINGS = {"raw": "raw", "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_PACKINGS |= dict.fromkeys(("ascii", "text", "txt"), "text")
_SPELLINGS = {
    "datafile": "data file",
    "lineskip": "line skip",
    "byteskip": "byte skip",
    "axismins": "axis mins",
}
_C_TYPES = {"char": "int8", "short": "int16", "int": "int32", "longlong": "int64"}
_C_TYPES |= {"shortint": "int16", "longlongint": "int64"}


def parse_header(file: File) -> tuple[Header, int]:
    """The fields, and where the header ends."""
    header: Header = {}
    with file.open() as stream:
        if not stream.readline(20).removeprefix(b"\xef\xbb\xbf").startswith(b"NRRD"):
            raise InputError("it does not begin with an NRRD header")
        # File names follow a LIST, and no more fields.
        while header.get("data file", "")[:4] != "LIST" and (
            line := stream.readline(_LONGEST_HEADER).strip()
        ):
            if stream.tell() > _LONGEST_HEADER:
                raise InputError("its header does not end")
            header |= _field(line)
        end = stream.tell()
    if missing := [key for key in ("type", "sizes", "encoding") if key not in header]:
        raise InputError(f"its header gives no {missing[0]}")
    return header, end


def _field(line: bytes) -> Header:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # As text, since pynrrd drops whatever is not ASCII from bytes.
            fields = nrrd.read_header(["NRRD0005", decode_text(line)])
    except (nrrd.NRRDError, ValueError, IndexError, TypeError, OverflowError, Warning):
        raise InputError(f"this line of its header is not valid: {quoted(line)}") from None
    return {_SPELLINGS.get(key, key): value for key, value in fields.items()}


def find_data(header: Header, file: File, start: int) -> Data:
    """`start` is where the header ends in its `file`."""
    if (packing := _PACKINGS.get(header["encoding"].lower())) is None:
        raise InputError(f"its encoding {quoted(header['encoding'])} is not read: save it as raw or gzip")
    dtype = _dtype(header["type"])
    if dtype.itemsize > 1 and packing != "text":
        if (order := header.get("endian", "").lower()) not in ("little", "big"):
            raise InputError("its header does not say whether its values are little or big endian")
        dtype = dtype.newbyteorder(order)
    if name := header.get("data file"):
        file, start = _detached(file, name), 0
    if lines := header.get("line skip", 0):
        with file.open(start=start) as stream:
            while lines > 0 and stream.readline(_LONGEST_HEADER):
                lines -= 1
            start = stream.tell()
    skip = int(header.get("byte skip", 0))
    if skip == -1 and packing != "text":  # The voxels are the last bytes.
        skip = _unpacked_size(file, packing, start) - math.prod(map(int, header["sizes"])) * dtype.itemsize
    return (
        Data(file, dtype, start + skip, packing)
        if packing == "text"
        else Data(file, dtype, start, packing, skip)
    )


def _unpacked_size(file: File, packing: str, start: int) -> int:
    if packing == "raw":
        return file.size - start
    with file.open(packing, start) as stream:
        return sum(map(len, iter(lambda: stream.read(1 << 20), b"")))


def _dtype(name: str) -> np.dtype:
    """NRRD has every spelling of C."""
    plain = name.lower().replace(" ", "").replace("unsigned", "u").replace("signed", "").removesuffix("_t")
    if plain in ("float", "double"):
        return np.dtype("f4" if plain == "float" else "f8")
    signed = _C_TYPES.get(plain.removeprefix("u"), plain.removeprefix("u"))
    if signed not in _C_TYPES.values():
        raise InputError(f"its values have the type {quoted(name)}, so it is not a label volume")
    return np.dtype("u" * plain.startswith("u") + signed)


def _detached(header: File, name: str) -> File:
    if name.split()[0] == "LIST" or ("%" in name and len(name.split()) > 3):
        raise InputError("its voxels are in several files, which is not read: save it as one .nrrd")
    return header.beside(name)
