"""MNI .obj: a sequence of polygon and line objects, as text or as binary of unmarked byte order."""

from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields, Fields, TextFields
from meshlod.parsing.text import quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import step_shapes, tube_shapes
from meshlod.sources.surfacing.curves import Curves, indexed_curves
from meshlod.sources.surfacing.polygons import triangulate

_UNREAD = {b"M": "marker", b"Q": "quad mesh", b"T": "text", b"X": "image", b"F": "reference to another file"}


def read(file: SourceFile) -> list[Shape]:
    objects = parse(file.data)
    tubes = iter(tube_shapes([item for item in objects if isinstance(item, Curves)], file.options))
    shapes = [next(tubes) if isinstance(item, Curves) else _surface(item) for item in objects]
    return [replace(s, axes="RAS") for s in step_shapes(list(enumerate(shapes)), file.options, "object")]


def _surface(mesh: Mesh) -> Shape | None:
    return Shape(mesh, triangles=len(mesh.faces)) if len(mesh.faces) else None


def parse(data: bytes) -> list[Mesh | Curves]:
    if not data[:1].islower():
        return _objects(TextFields(Tokens(data, comment=b"#")))
    # In the wrong byte order the counts overrun the file at once, so report the attempt that got further.
    failures = []
    for order in "<>":
        cursor = Binary(data, order)
        try:
            return _objects(BinaryFields(cursor))
        except InputError as error:
            failures.append(
                (cursor.position, f"{error} (read as {'little' if order == '<' else 'big'}-endian)")
            )
    furthest = max(position for position, _ in failures)
    raise InputError("; ".join(message for position, message in failures if position == furthest))


def _objects(fields: Fields) -> list[Mesh | Curves]:
    objects: list[Mesh | Curves] = []
    while fields.cursor.remaining:
        text = isinstance(fields, TextFields)
        letter = fields.word("an object") if text else bytes([fields.integer("u1", "an object")])
        if letter.upper() == b"P":
            objects.append(_polygons(fields))
        elif letter.upper() == b"L":
            objects.append(_lines(fields))
        elif letter.upper() in _UNREAD:
            raise fields.error(f"expected polygons or lines, found an MNI {_UNREAD[letter.upper()]} object")
        elif text or not letter.isspace():
            raise fields.error(f"expected P or L, which opens an MNI object, found {quoted(letter)}")
    return objects


def _polygons(fields: Fields) -> Mesh:
    fields.array("f4", 1, 5, "the surface properties")
    count = fields.integer("i4", "the number of points")
    if count < 0:
        raise fields.error(
            f"expected the number of points, found {count}, which marks the compressed form "
            "without faces: save the file uncompressed"
        )
    points = fields.array("f4", count, 3, "the points")
    fields.skip("f4", 3 * count, "the normals")
    return triangulate(points, *_items(fields, count, smallest=3))


def _lines(fields: Fields) -> Curves:
    fields.array("f4", 1, 1, "the line thickness")
    points = fields.array("f4", fields.count("the number of points", "i4"), 3, "the points")
    return indexed_curves(points, *_items(fields, len(points), smallest=1))


def _items(fields: Fields, points: int, smallest: int) -> tuple[np.ndarray, np.ndarray]:
    """The size of each polygon or line, and the indices of them all."""
    count = fields.count("the number of polygons or lines", "i4")
    flag = fields.integer("i4", "the colour flag")
    if flag not in (0, 1, 2):
        raise fields.error(f"expected a colour flag of 0, 1 or 2, found {flag}")
    fields.skip("u1", 4 * (1, count, points)[flag], "the colours")
    ends = fields.array("i4", count, 1, "the end indices")[:, 0].astype(np.int64)
    if count and not 0 <= ends.min() <= ends.max() < 2**31:
        raise fields.error(f"expected end indices from 0 to 2^31, found {ends.min()} to {ends.max()}")

    # Some writers store each item's size instead of its end. That shows in steps too small for an item.
    sizes = np.diff(ends, prepend=0)
    room = fields.cursor.remaining // (4 if isinstance(fields, BinaryFields) else 1)
    least = sizes.min(initial=smallest)
    if least < 0 or (least < smallest <= ends.min() and ends.sum() <= room):
        sizes = ends
    return sizes, fields.array("i4", int(sizes.sum()), 1, "the indices")[:, 0]
