"""LONI .tm: two counts, the points, and triangles numbered from 1."""

import re

import numpy as np

from meshlod.mesh import Mesh
from meshlod.parsing.fields import TextFields
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import Shape, SourceFile


def count_triangles(head: bytes) -> int | None:
    counts = re.match(rb"\s*\+?\d+\s+\+?(\d{1,12})\s", head)
    return int(counts[1]) if counts else None


def read(file: SourceFile) -> list[Shape]:
    tokens = Tokens(file.data, comment=b"#")
    fields = TextFields(tokens)
    points, triangles = fields.count("the number of points"), fields.count("the number of triangles")
    vertices = fields.array("f4", points, 3, "the points")
    start = tokens.position
    # The minus sign on a triangle's last index marks its end, and some writers leave it out.
    faces = fields.array("i4", triangles, 3, "the triangles")
    faces[:, 2] = np.abs(faces[:, 2])
    fields.finish()
    outside = (faces < 1) | (faces > points)
    if outside.any():
        raise tokens.unexpected(f"a point's index, from 1 to {points}", start + int(np.argmax(outside)))
    return [Shape(Mesh(vertices, faces - 1))]
