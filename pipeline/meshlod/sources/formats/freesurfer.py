"""FreeSurfer surfaces, annotations and curvature files.

nibabel's readers for these take only a path, and allocate whatever a damaged header declares.
"""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.vertex_values import VertexValues
from meshlod.sources.surfacing.polygons import triangulate

CURVATURE_MAGIC = b"\xff\xff\xff"
"""Old quad surfaces open with it too."""
_FLOAT_QUADS_MAGIC = b"\xff\xff\xfd"
_TRIANGLES = re.compile(rb"\xff\xff\xfe[^\n]*\n\n?")


def count_triangles(head: bytes) -> int | None:
    stamp = _TRIANGLES.match(head)
    return int.from_bytes(head[stamp.end() + 4 : stamp.end() + 8]) if stamp else None


def read(file: SourceFile) -> list[Shape]:
    data = file.data
    if stamp := _TRIANGLES.match(data):
        fields = _fields(data, stamp.end())
        points, triangles = fields.count("the number of vertices"), fields.count("the number of triangles")
        vertices = fields.array("f4", points, 3, "the vertices")
        return [Shape(Mesh(vertices, fields.array("i4", triangles, 3, "the triangles")))]
    if data[:3] not in (CURVATURE_MAGIC, _FLOAT_QUADS_MAGIC):
        raise InputError(f"byte 0: expected the header of a FreeSurfer surface, found {quoted(data[:16])}")
    if data[:3] == CURVATURE_MAGIC and data[11:15] == b"\0\0\0\1" and not data[3]:
        raise NotASurface("FreeSurfer per-vertex values, not a surface: give it as a scalar file")
    fields = _fields(data, 3)
    points, quads = _three_byte_integers(fields, 2, "the counts").tolist()
    if data[:3] == _FLOAT_QUADS_MAGIC:
        vertices = fields.array("f4", points, 3, "the vertices")
    else:
        vertices = fields.array("i2", points, 3, "the vertices") / 100
    corners = _three_byte_integers(fields, 4 * quads, "the quads")
    return [Shape(triangulate(vertices, np.full(quads, 4), corners))]


def read_curvature(data: bytes) -> VertexValues:
    fields = _fields(data, 3)
    count = fields.count("the number of vertices")
    fields.skip("i4", 2, "the header")
    return VertexValues({0: fields.array("f4", count, 1, "the values")})


def read_annotation(data: bytes) -> VertexValues:
    """A label is the row of the colour table, and 0 where a vertex's colour is in no row."""
    fields = _fields(data, 0)
    count = fields.count("the number of vertices")
    vertices, colours = fields.array("i4", count, 2, "the annotations").T
    if count and not 0 <= vertices.min() <= vertices.max() < count:
        raise InputError(f"expected vertex numbers below {count}, found {vertices.min()} to {vertices.max()}")
    if not fields.cursor.remaining or not fields.count("the colour table's tag"):
        raise fields.error("expected a colour table, found none")
    entries = fields.integer("i4", "the colour table's version")
    numbered = entries < 0
    if numbered and entries != -2:
        raise fields.error(f"expected a colour table of version 2, found {-entries}")
    if numbered:
        fields.skip("i4", 1, "the colour table's size")
    fields.word("the colour table's file name")

    names = {}
    rows: dict[int, int] = {}
    for place in range(fields.count("the number of colours") if numbered else entries):
        row = fields.count("a colour's row") if numbered else place
        names[row] = decode_text(fields.word("a region's name").partition(b"\0")[0])
        red, green, blue, _ = fields.array("i4", 1, 4, "a colour")[0].tolist()
        rows.setdefault(red + (green << 8) + (blue << 16), row)
    distinct, which = np.unique(colours, return_inverse=True)
    labels = np.zeros((count, 1), np.int64)
    labels[vertices, 0] = np.array([rows.get(colour, 0) for colour in distinct.tolist()])[which]
    return VertexValues({0: labels}, names)


def _fields(data: bytes, position: int) -> BinaryFields:
    return BinaryFields(Binary(data, ">", position))


def _three_byte_integers(fields: BinaryFields, count: int, what: str) -> np.ndarray:
    return (fields.array("u1", count, 3, what) * np.array([1 << 16, 1 << 8, 1])).sum(axis=1)
