"""One fragment of a legacy mesh: a vertex count, points and triangles; or Draco data."""

from meshlod.errors import DatasetError, InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.sources.formats.reading import Shape, SourceFile


def read(file: SourceFile) -> list[Shape]:
    return [Shape(decode(file.data))]


def decode(data: bytes) -> Mesh:
    if data.startswith(b"DRACO"):
        return decode_draco(data)
    cursor = Binary(data)
    vertices = cursor.array("f4", 3 * cursor.integer("u4", "the vertex count"), "the vertices")
    if cursor.remaining % 12:
        raise cursor.error(
            f"truncated: expected triangles of 12 bytes each, found {cursor.remaining:,} bytes"
        )
    faces = cursor.array("u4", cursor.remaining // 4, "the triangles")
    return Mesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))


def decode_draco(data: bytes) -> Mesh:
    from meshlod.precomputed.draco import decode_mesh

    try:
        return decode_mesh(data)
    except DatasetError as error:
        raise InputError(str(error)) from None
