"""Undo gzip, Brotli, Zstandard, bzip2 and xz compression, up to a limit on the unpacked size."""

import importlib
import io
import zlib
from collections.abc import Callable, Iterator
from functools import partial

MAX_UNPACKED_BYTES = 4 << 30
GZIP_MAGIC = b"\x1f\x8b\x08"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_CHUNK_BYTES = 1 << 18
# Data that unpacks to more than both of these is measured before any more of it is held.
_TRUSTED_BYTES = 64 << 20
_TRUSTED_RATIO = 12


def gunzip(data: bytes, limit: int | None = None) -> bytes:
    """Raise ValueError, with the cause, for damaged data and past the limit."""
    return decode_content(data, "gzip", limit)


def decode_content(data: bytes, encoding: str, limit: int | None = None) -> bytes:
    """Undo a compression, named as in a Content-Encoding header. Raises ValueError as `gunzip` does."""
    limit = MAX_UNPACKED_BYTES if limit is None else limit
    if (chunks_of := _CODECS.get(encoding.lower())) is None:
        raise ValueError(f"its Content-Encoding {encoding!r} cannot be undone")
    trusted = max(_TRUSTED_BYTES, _TRUSTED_RATIO * len(data))
    held, size = io.BytesIO(), 0
    for chunk in chunks_of(data):
        size += len(chunk)
        if size > limit:
            raise ValueError(f"it unpacks to more than the limit of {limit:,} bytes")
        if size <= trusted:
            held.write(chunk)
    if size > trusted:
        held = io.BytesIO()
        held.writelines(chunks_of(data))
    return held.getvalue()


def unpacked_start(data: bytes, encoding: str, size: int) -> bytes:
    """Up to `size` bytes from the start of compressed data; none if it is damaged there."""
    try:
        return next(_CODECS[encoding](data), b"")[:size]
    except ValueError:
        return b""


def _standard_chunks(module: str, title: str, data: bytes) -> Iterator[bytes]:
    """By a module of Python's own. Some builds of Python lack bz2 and lzma."""
    try:
        codec = importlib.import_module(module)
    except ImportError:
        raise ValueError(f"it is {title} data, and this Python lacks the {module} module") from None
    try:
        with codec.open(io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk
    except EOFError:
        raise ValueError(f"truncated: the {title} stream breaks off at byte {len(data):,}") from None
    except (OSError, zlib.error, getattr(codec, "LZMAError", OSError)) as error:
        raise ValueError(f"damaged {title} data: {error}") from None


def _brotli_chunks(data: bytes) -> Iterator[bytes]:
    import brotli

    stream = brotli.Decompressor()
    try:
        chunk = stream.process(data, output_buffer_limit=_CHUNK_BYTES)
        while chunk:
            yield chunk
            chunk = b"" if stream.is_finished() else stream.process(b"", output_buffer_limit=_CHUNK_BYTES)
    except brotli.error:
        raise ValueError("damaged Brotli data") from None
    if not stream.is_finished():
        raise ValueError(f"truncated: the Brotli stream breaks off at byte {len(data):,}")


def _zstd_chunks(data: bytes) -> Iterator[bytes]:
    import zstandard

    # The file-like reader bounds its output but takes a cut stream for a whole one, and this decoder does
    # the opposite. So it is fed little at a time: 4 bytes of input give at most 128 KiB.
    step, at, pending = 256, 0, bytearray()
    stream = zstandard.ZstdDecompressor().decompressobj()
    try:
        while at < len(data):
            if stream.eof:
                stream = zstandard.ZstdDecompressor().decompressobj()
            pending += stream.decompress(data[at : at + step])
            at = min(at + step, len(data)) - len(stream.unused_data)
            if len(pending) >= _CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
    except zstandard.ZstdError as error:
        raise ValueError(f"damaged Zstandard data: {error}") from None
    if not stream.eof:
        raise ValueError(f"truncated: the Zstandard stream breaks off at byte {len(data):,}")
    yield bytes(pending)


# All that cloud-files writes. Its own decoders unpack a whole file at once, and so can keep no limit.
_CODECS: dict[str, Callable[[bytes], Iterator[bytes]]] = {
    "gzip": partial(_standard_chunks, "gzip", "gzip"),
    **dict.fromkeys(("bz2", "bzip2"), partial(_standard_chunks, "bz2", "bzip2")),
    **dict.fromkeys(("xz", "lzma"), partial(_standard_chunks, "lzma", "xz")),
    "br": _brotli_chunks,
    "zstd": _zstd_chunks,
}
