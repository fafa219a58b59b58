"""Geomview's OFF, as text: a vertex or a face on each line, perhaps followed by normals and colours."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import plain_text
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.flaws import short_faces
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.polygons import runs, triangulate

# The keyword is optional, and some writers put the counts right behind it.
_KEYWORD = re.compile(
    rb"(?:\s|#[^\n]*\n)*+(?P<word>(?:ST)?[CN]{0,2}(?P<other>4?n?)OFF(?P<binary>[ \t]+BINARY)?)"
)


def count_triangles(head: bytes) -> int | None:
    match = re.search(rb"OFF\s*\d+\s+(\d{1,18})\s", head)
    return int(match[1]) if match else None


def read(file: SourceFile) -> list[Shape]:
    text = plain_text(file.data)
    if keyword := _KEYWORD.match(text):
        if keyword["other"] or keyword["binary"]:
            raise InputError(f"only three-dimensional text OFF is read, found {keyword['word'].decode()!r}")
        text = text[: keyword.start("word")] + text[keyword.end() :]
    tokens = Tokens(text, comment=b"#")
    vertex_count, face_count = tokens.count("the vertex count"), tokens.count("the face count")
    lines = tokens.line_starts[tokens.line_starts >= tokens.position]
    firsts, lengths = lines[:-1], np.diff(lines)
    declared = f"{vertex_count:,} vertices and {face_count:,} faces"
    if len(firsts) < vertex_count + face_count:
        raise tokens.error(f"truncated: expected lines for {declared}, found {len(firsts):,}", len(tokens))
    if len(firsts) > vertex_count + face_count:
        raise tokens.unexpected(f"the end of the file after {declared}", firsts[vertex_count + face_count])
    sizes = tokens.integers_at(firsts[vertex_count:], "a face's corner count")
    needed = np.concatenate([np.full(vertex_count, 3), sizes + 1])
    if (short := (lengths < needed) | (needed < 1)).any():
        line = np.argmax(short)
        cut = " (truncated?)" if line == len(firsts) - 1 else ""
        raise tokens.error(f"expected {needed[line]} values, found {lengths[line]}{cut}", firsts[line])
    vertices = tokens.floats_at(firsts[:vertex_count, None] + np.arange(3), "a coordinate")
    places = runs(firsts[vertex_count:] + 1, sizes)
    indices = tokens.integers_at(places, "a vertex index")
    tokens.check_indices(places, indices, vertex_count)
    return [Shape(triangulate(vertices, sizes, indices), notes=short_faces(sizes))]
