"""The one place where files are unpacked and text is decoded."""

import codecs
import zlib
from collections.abc import Iterable
from contextlib import suppress

from meshlod.errors import InputError
from meshlod.storage.packing import GZIP_MAGIC, ZSTD_MAGIC, decode_content, unpacked_start

FALLBACK_ENCODING = "cp1252"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unpack(data: bytes, name: str = "") -> bytes:
    """Undo gzip and Zstandard, which are told by content, and Brotli, which only a file's `name` tells."""
    encoding = compression_of(data, name)
    try:
        return decode_content(data, encoding) if encoding else data
    except ValueError as error:
        raise InputError(str(error)) from None


def compression_of(data: bytes, name: str = "") -> str | None:
    if data.startswith(GZIP_MAGIC):
        return "gzip"
    if data.startswith(ZSTD_MAGIC):
        return "zstd"
    return "br" if data and name.lower().endswith(".br") else None


def readable_head(head: bytes, size: int, name: str = "") -> bytes:
    """A file's first bytes as a sniffer wants them: unpacked, and narrowed if they are wide text."""
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, size)
        except zlib.error:
            return b""
    elif encoding := compression_of(head, name):
        head = unpacked_start(head, encoding, size)
    if encoding := wide_encoding(head):
        return head.decode(encoding, "ignore").encode()
    return head.removeprefix(codecs.BOM_UTF8)


def wide_encoding(data: bytes) -> str | None:
    """The codec of UTF-16 or UTF-32 text, from its mark or from the zeros between its letters."""
    for mark, encoding in _WIDE_MARKS:
        if data.startswith(mark):
            return encoding
    if (data[:1] != b"\0") == (data[1:2] != b"\0"):
        return None
    even, odd = data[0:256:2], data[1:256:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if len(zeros) > 1 and zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 16:
            return encoding
    return None


def narrow(data: bytes) -> bytes:
    """Drop a byte-order mark and turn UTF-16 into UTF-8. Binary data with a magic word is left alone."""
    if encoding := wide_encoding(data):
        data = _decode(data, encoding).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def plain_text(data: bytes) -> bytes:
    """Text as parsers want it: ASCII where it matters, no byte-order mark, and LF line ends."""
    data = narrow(data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def detect_encoding(data: bytes) -> str:
    """What the file marks, else UTF-8 if it is valid as such, else FALLBACK_ENCODING, which is a guess."""
    if encoding := wide_encoding(data):
        return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return "utf-8" if data.startswith(codecs.BOM_UTF8) else FALLBACK_ENCODING
    return "utf-8"


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text of a file, with LF line ends."""
    codec = encoding or detect_encoding(data)
    if codec == FALLBACK_ENCODING and not encoding:
        # Line by line, since lines pasted from elsewhere may be UTF-8 all the same.
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    else:
        text = _decode(data, codec)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def quoted(found: bytes | str) -> str:
    """An excerpt of a file, short and harmless enough for a message."""
    text = found[:41].decode(errors="replace") if isinstance(found, bytes) else found
    return repr(text[:40] + "..." if len(text) > 40 else text)


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", FALLBACK_ENCODING):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    raise InputError(f"neither UTF-8 nor Windows-1252 text: {quoted(line)}")


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start}: not valid {encoding} text ({error.reason})") from None


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
