"""What a file's name says: its extension, its label and its id."""

import hashlib
import unicodedata

from meshlod.sources.formats import FORMATS, REFUSED_EXTENSIONS, SIDE_EXTENSIONS
from meshlod.sources.model import Source
from meshlod.sources.text import FALLBACK_ENCODING

MAX_ID = 2**64 - 1
_EXTENSIONS = {*SIDE_EXTENSIONS, *REFUSED_EXTENSIONS}.union(*(row.extensions for row in FORMATS.values()))


def plain_name(path: str) -> str:
    """Without the folder and without `.gz`."""
    name = path.rpartition("/")[2]
    return name[:-3] if name[-3:].lower() == ".gz" else name


def extension(path: str) -> str:
    """The longest extension that we know, in lower case; empty if there is none."""
    front, dot, last = plain_name(path).lower().rpartition(".")
    if "." in front and (double := f"{front[front.rindex('.') :]}.{last}") in _EXTENSIONS:
        return double
    return dot + last if dot + last in _EXTENSIONS else ""


def stem(path: str) -> str:
    """The name without `.gz` and a known extension, spelled the same way on every system."""
    name = plain_name(path)
    return canonical(name[: len(name) - len(extension(path))])


def segment_name(source: Source) -> str:
    """What a source's id and label come from."""
    if FORMATS[source.format].in_folder:
        return plain_name(source.name).partition(":")[0]
    return stem(source.name)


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


def joint_stamp(*stamps: str) -> str:
    """One short stamp that changes when any of these does."""
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:24]
