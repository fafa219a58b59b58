"""What a file's name says: its extension, its segment's name, and where its side files lie."""

import hashlib
import posixpath
import re

from meshlod.parsing.ids import canonical
from meshlod.sources.formats.catalog import FORMATS, SIDE_EXTENSIONS
from meshlod.sources.model import Source

_EXTENSIONS = set(SIDE_EXTENSIONS).union(*(row.extensions for row in FORMATS.values()))
_COMPRESSION = re.compile(r"\.(?:gz|br|zstd?)\Z", re.IGNORECASE)


def plain_name(path: str) -> str:
    """Without the folder, and without a suffix of compression such as `.gz`."""
    return without_compression(path.rpartition("/")[2])


def without_compression(path: str) -> str:
    return _COMPRESSION.sub("", path)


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
    if source.format == "freesurfer":  # These have no extension: lh.surf is a name like lh.white.
        return canonical(plain_name(source.name))
    return stem(source.name)


def joint_stamp(*stamps: str) -> str:
    """One short stamp that changes when any of these does."""
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:24]


def sibling(main: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(main), name))


def spellings(path: str) -> list[str]:
    """The names under which a file may be stored: compressed, or with its extension in capitals."""
    front, last = posixpath.splitext(path)
    forms = dict.fromkeys((path, front + last.upper()))
    gzipped = [form + packed for form in forms for packed in ("", ".gz", ".GZ")]
    return [*gzipped, f"{path}.br", f"{path}.zstd"]
