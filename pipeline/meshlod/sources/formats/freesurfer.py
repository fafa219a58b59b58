"""FreeSurfer surfaces, annotations and curvature files.

nibabel's readers for these take only a path, and allocate whatever a damaged header declares.
"""

import re
from collections.abc import Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.affine import is_affine
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.formats.colors import color_property
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.spaces import IN_RAS, Place, in_space
from meshlod.sources.formats.vertex_values import VertexValues
from meshlod.sources.surfacing.polygons import triangulate

CURVATURE_MAGIC = b"\xff\xff\xff"
"""Old quad surfaces open with it too."""

_BACKGROUND = re.compile(r"(?i)\W*|.*(unknown|unlabell?ed|background|medial.?wall).*|none")
_IN_SCANNER_SPACE = b"\0\0\0\2\0\0\0\1"  # The tag useRealRAS, set to 1.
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
        mesh = Mesh(vertices, fields.array("i4", triangles, 3, "the triangles"))
        return in_space([Shape(mesh)], _place(data[fields.cursor.position :]), file.options)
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
    return [Shape(triangulate(vertices, np.full(quads, 4), corners), axes="RAS")]


def _place(trailer: bytes) -> Place:
    """The tags after the triangles may describe the volume from which the surface was made."""
    if trailer.startswith(_IN_SCANNER_SPACE):
        return IN_RAS
    if not re.search(rb"valid\s*=\s*1", trailer):
        return Place(None, "RAS")
    lines = (re.search(rb"\n%sras\s*=([^\n]*)" % key, trailer) for key in (b"x", b"y", b"z", b"c"))
    return volume_place([line[1].decode("latin-1").split() if line else [] for line in lines])


def volume_place(columns: Sequence[Sequence[str]]) -> Place:
    """From the directions of a volume's three axes and its centre, c_ras, each as three numbers.

    Surfaces are stored as if that centre were the origin, and the axes ran left, down and forwards.
    """
    try:
        x, y, z, centre = np.array(columns, np.float64).reshape(4, 3)
    except ValueError:
        return Place(None, "RAS")
    matrix = np.column_stack([-x, z, -y, centre])
    return Place.before(matrix, "its c_ras") if is_affine(matrix) else Place(None, "RAS")


def read_curvature(data: bytes) -> VertexValues:
    fields = _fields(data, 3)
    count = fields.count("the number of vertices")
    fields.skip("i4", 2, "the header")
    return VertexValues({0: fields.array("f4", count, 1, "the values")})


def read_annotation(data: bytes) -> VertexValues:
    """A label is the row of the colour table that has the vertex's colour.

    Vertices of no row join row 0 if that is named as a background, and get the label -1 otherwise.
    """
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

    names, strings = {}, {}
    rows: dict[int, int] = {}
    for place in range(fields.count("the number of colours") if numbered else entries):
        row = fields.count("a colour's row") if numbered else place
        names[row] = decode_text(fields.word("a region's name").partition(b"\0")[0])
        red, green, blue, _ = fields.array("i4", 1, 4, "a colour")[0].tolist()
        rows.setdefault(red + (green << 8) + (blue << 16), row)
        strings[row] = color_property((red, green, blue), 255)
    rest = 0 if _BACKGROUND.fullmatch(names.get(0, "")) else -1
    distinct, which = np.unique(colours, return_inverse=True)
    labels = np.full((count, 1), rest, np.int64)
    labels[vertices, 0] = np.array([rows.get(colour, rest) for colour in distinct.tolist()])[which]
    if not (labels == -1).any():
        return VertexValues({0: labels}, names, strings)
    return VertexValues({0: labels}, {**names, -1: "unlabelled"}, strings, rest=-1)


def _fields(data: bytes, position: int) -> BinaryFields:
    return BinaryFields(Binary(data, ">", position))


def _three_byte_integers(fields: BinaryFields, count: int, what: str) -> np.ndarray:
    return (fields.array("u1", count, 3, what) * np.array([1 << 16, 1 << 8, 1])).sum(axis=1)
