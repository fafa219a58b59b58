"""FreeSurfer surfaces as text: two counts, then vertices and triangles, each with a flag behind it."""

import re

import numpy as np

from meshlod.mesh import Mesh
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import Shape, SourceFile


def count_triangles(head: bytes) -> int | None:
    counts = re.search(rb"[\r\n]\s*\d+[ \t]+(\d{1,18})\s", head)
    return int(counts[1]) if counts else None


def read(file: SourceFile) -> list[Shape]:
    tokens = Tokens(file.data, comment=b"#")
    points, triangles = tokens.count("the number of vertices"), tokens.count("the number of triangles")
    lines = tokens.line_starts[tokens.line_starts >= tokens.position]
    firsts, lengths = lines[:-1], np.diff(lines)
    declared = f"{points:,} vertices and {triangles:,} triangles"
    if len(firsts) < points + triangles:
        raise tokens.error(f"truncated: expected lines for {declared}, found {len(firsts):,}", len(tokens))
    if len(firsts) > points + triangles:
        raise tokens.unexpected(f"the end of the file after {declared}", firsts[points + triangles])
    if (odd := (lengths < 3) | (lengths > 4)).any():
        line = np.argmax(odd)
        cut = " (truncated?)" if line == len(firsts) - 1 else ""
        raise tokens.error(f"expected three numbers and a flag, found {lengths[line]}{cut}", firsts[line])
    places = firsts[:, None] + np.arange(3)
    faces = tokens.integers_at(places[points:], "a vertex index")
    tokens.check_indices(places[points:], faces, points)
    return [Shape(Mesh(tokens.floats_at(places[:points], "a coordinate"), faces), axes="RAS")]
