"""Segment ids from names, the same on every system."""

import hashlib
import unicodedata

from meshlod.parsing.text import FALLBACK_ENCODING

MAX_ID = 2**64 - 1


def canonical(text: str) -> str:
    """Accents composed, which macOS does not do, and bytes that are no UTF-8 read as an old code page."""
    if text.isascii():
        return text
    try:
        text.encode()
    except UnicodeEncodeError:
        text = text.encode(errors="surrogateescape").decode(FALLBACK_ENCODING, "replace")
    return unicodedata.normalize("NFC", text)


def own_id(name: str) -> int | None:
    """The id that a name spells. 0 is none: to the viewer it is the background, which is never drawn."""
    digits = name.lstrip("0")
    return (
        int(digits)
        if digits.isascii() and digits.isdigit() and len(digits) <= 20 and int(digits) <= MAX_ID
        else None
    )


def id_from_name(name: str) -> int:
    """Always 15 digits: far above label values, and still exact in JavaScript and in spreadsheets."""
    digest = hashlib.sha256(canonical(name).encode()).digest()
    return 10**14 + int.from_bytes(digest[:8], "big") % (9 * 10**14)


def identify(name: str) -> tuple[int, str | None]:
    """The id and the label of a segment of this name."""
    return (own, None) if (own := own_id(name)) else (id_from_name(name), name)
