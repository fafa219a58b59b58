"""Undo compression, up to a limit."""

import gzip
import io
import zlib

MAX_UNPACKED_BYTES = 4 << 30
GZIP_MAGIC = b"\x1f\x8b\x08"


def gunzip(data: bytes, limit: int | None = None) -> bytes:
    """Raise ValueError, with the cause, for damaged data and past the limit."""
    limit = MAX_UNPACKED_BYTES if limit is None else limit
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(1 << 18):
                unpacked.write(chunk)
                if unpacked.tell() > limit:
                    raise ValueError(f"it unpacks to more than the limit of {limit:,} bytes")
    except EOFError:
        raise ValueError(f"truncated: the gzip stream breaks off at byte {len(data):,}") from None
    except (OSError, zlib.error) as error:
        raise ValueError(f"damaged gzip data: {error}") from None
    return unpacked.getvalue()


def decode_content(data: bytes, encoding: str) -> bytes:
    """Undo a Content-Encoding, as a browser would."""
    if encoding == "gzip":
        return gunzip(data)
    from cloudfiles.compression import decompress

    try:
        return decompress(data, encoding)
    except Exception:  # Each codec has errors of its own.
        raise ValueError(f"its Content-Encoding {encoding!r} cannot be undone") from None
