"""gzip with the same bytes on every run, and a bound on what is unpacked."""

import zlib

from meshlod.errors import DatasetError
from meshlod.storage.packing import gunzip

MAX_UNPACKED_BYTES = 2**30
_GZIP_WINDOW = 31
# No time and no system in the header. The gzip module writes either, depending on Python's version.
_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"


def encode(raw: bytes, encoding: str) -> bytes:
    if encoding == "raw":
        return raw
    return _HEADER + zlib.compress(raw, wbits=_GZIP_WINDOW)[len(_HEADER) :]


def decode(stored: bytes, encoding: str) -> bytes:
    if encoding == "raw":
        return stored
    try:
        return gunzip(stored, MAX_UNPACKED_BYTES)
    except ValueError as error:
        raise DatasetError(str(error)) from None
