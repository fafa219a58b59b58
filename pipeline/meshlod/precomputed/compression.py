"""gzip with the same bytes on every run, and a bound on what is unpacked."""

import zlib

from meshlod.errors import DatasetError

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
    unpacker = zlib.decompressobj(_GZIP_WINDOW)
    try:
        raw = unpacker.decompress(stored, MAX_UNPACKED_BYTES)
    except zlib.error as error:
        raise DatasetError(f"not valid gzip data ({error})") from None
    if not unpacker.eof:
        too_large = len(raw) == MAX_UNPACKED_BYTES
        raise DatasetError("gzip data unpacks to more than 1 GiB" if too_large else "gzip data is cut short")
    return raw
