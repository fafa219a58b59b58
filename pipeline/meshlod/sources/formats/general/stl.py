"""STL, as text and binary. Its triangles share no vertices until they are welded."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import readable_head
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import Shape, SourceFile

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "f4", 3), ("corners", "f4", (3, 3)), ("attribute", "u2")])


def count_triangles(head: bytes) -> int | None:
    return None if _looks_like_text(head) else int.from_bytes(head[80:_HEADER_BYTES], "little")


def read(file: SourceFile) -> list[Shape]:
    data = file.data
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    # Many binary files begin with "solid" too, so the length is asked first.
    is_text = len(data) != _HEADER_BYTES + count * _FACET.itemsize and _looks_like_text(
        readable_head(data[:512], 512)
    )
    corners = _read_text(data) if is_text else _read_binary(data)
    return [Shape(Mesh(corners, np.arange(len(corners), dtype=np.int32).reshape(-1, 3)))]


def _looks_like_text(head: bytes) -> bool:
    return (
        re.match(rb"\s*(solid|facet)", head, re.IGNORECASE) is not None and b"\0" not in head[:_HEADER_BYTES]
    )


def _read_binary(data: bytes) -> np.ndarray:
    cursor = Binary(data)
    cursor.skip(80, "the header")
    count = cursor.integer("u4", "the triangle count")
    if not count and not cursor.remaining % _FACET.itemsize:  # Writers that stream never fill it in.
        count = cursor.remaining // _FACET.itemsize
    facets = cursor.array(_FACET, count, f"{count:,} triangles")
    if cursor.remaining >= _FACET.itemsize:
        raise cursor.error(
            f"expected the end after {count:,} triangles, found {cursor.remaining:,} more bytes"
        )
    return facets["corners"].copy().reshape(-1, 3)


def _read_text(data: bytes) -> np.ndarray:
    tokens = Tokens(data)
    initials = tokens.characters[tokens.starts] | 32

    def find(word: bytes) -> np.ndarray:
        candidates = np.flatnonzero(initials == word[0])
        return candidates[tokens.are(candidates, word)]

    loops = find(b"outer") + 1
    loops = loops[tokens.are(loops, b"loop")]
    for offset, word in ((1, b"vertex"), (5, b"vertex"), (9, b"vertex"), (13, b"endloop")):
        if not (fits := tokens.are(loops + offset, word)).all():
            raise tokens.unexpected(f"{word.decode()!r}", int(loops[np.argmin(fits)]) + offset)
    if not len(loops):
        raise InputError("the mesh has no faces")
    if len(stray := np.setdiff1d(find(b"endloop"), loops + 13, assume_unique=True)):
        raise tokens.error("this facet has no 'outer loop'", int(stray[0]))
    ending = tokens.text[tokens.starts[loops[-1]] :].lower()
    if not re.search(rb"end\s*solid[^\n]*\s*\Z", ending):
        raise tokens.unexpected("'endsolid'", len(tokens))
    return tokens.floats_at(loops[:, None] + np.array([2, 3, 4, 6, 7, 8, 10, 11, 12]), "a coordinate").reshape(-1, 3)
