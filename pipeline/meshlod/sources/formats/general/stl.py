"""STL, as text and binary. Its triangles share no vertices until they are welded."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import readable_head
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.flaws import short_faces, tolerable
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.spaces import as_slicer_declares
from meshlod.sources.surfacing.polygons import runs, triangulate

_HEADER_BYTES = 84
_MAX_CORNERS = 64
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
    if is_text:
        shape = _read_text(data)
    else:
        corners = _read_binary(data)
        shape = Shape(Mesh(corners, np.arange(len(corners), dtype=np.int32).reshape(-1, 3)))
    header = readable_head(data[:512], 512) if is_text else data[:80]
    return as_slicer_declares([shape], header, file.options)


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


def _find(tokens: Tokens, word: bytes) -> np.ndarray:
    candidates = np.flatnonzero(tokens.characters[tokens.starts] | 32 == word[0])
    return candidates[tokens.are(candidates, word)]


def _read_text(data: bytes) -> Shape:
    tokens = Tokens(data)
    if len(_find(tokens, b"end")):
        tokens = Tokens(re.sub(rb"(?i)end[ \t]+loop", b"endloop", tokens.text))
    loops = _find(tokens, b"outer") + 1
    loops = loops[tokens.are(loops, b"loop")]
    if not len(loops):
        raise InputError("the mesh has no faces")
    # Each loop is a run of `vertex x y z`, nearly always three of them, and then `endloop`.
    sizes, going = np.zeros(len(loops), np.int64), np.arange(len(loops))
    for _ in range(_MAX_CORNERS):
        going = going[tokens.are(loops[going] + 1 + 4 * sizes[going], b"vertex")]
        sizes[going] += 1
    ends = loops + 1 + 4 * sizes
    if not (closed := tokens.are(ends, b"endloop")).all():
        loop = np.argmin(closed)
        raise tokens.unexpected("'vertex'" if sizes[loop] < 3 else "'endloop'", int(ends[loop]))
    if not tolerable(int((sizes < 3).sum()), len(sizes)):
        raise tokens.unexpected("'vertex'", int(ends[np.argmax(sizes < 3)]))
    if len(stray := np.setdiff1d(_find(tokens, b"endloop"), ends, assume_unique=True)):
        raise tokens.error("this facet has no 'outer loop'", int(stray[0]))
    ending = tokens.text[tokens.starts[loops[-1]] :].lower()
    if not re.search(rb"end\s*solid[^\n]*\s*\Z", ending):
        raise tokens.unexpected("'endsolid'", len(tokens))
    corners = tokens.floats_at(runs(loops + 2, sizes, 4)[:, None] + np.arange(3), "a coordinate")
    return Shape(
        triangulate(corners, sizes, np.arange(len(corners), dtype=np.int32)), notes=short_faces(sizes)
    )
