"""Surf Ice's MZ3: a surface, or an atlas whose vertices have colours and region numbers."""

from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields
from meshlod.parsing.text import quoted
from meshlod.sources.formats.colors import color_property
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.names import stem
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.surfacing.regions import as_labels, group_by, split_by_label

_FACES, _VERTICES, _COLORS, _FLOATS, _DOUBLES = 1, 2, 4, 8, 16


def count_triangles(head: bytes) -> int | None:
    return int.from_bytes(head[4:8], "little") if head.startswith(b"MZ") else None


def read(file: SourceFile) -> list[Shape]:
    if not file.data.startswith(b"MZ"):
        raise InputError(f"byte 0: expected 'MZ', found {quoted(file.data[:2])}")
    fields = BinaryFields(Binary(file.data, position=2))
    flags = fields.integer("u2", "the flags")
    triangles, points = fields.count("the number of triangles"), fields.count("the number of vertices")
    if flags > 127:
        raise InputError(f"byte 2: the flags {flags} belong to a later version of MZ3")
    if not flags & _FACES or not flags & _VERTICES:
        raise NotASurface("an MZ3 overlay, which has no triangles or no vertices")
    fields.skip("u1", fields.count("the length of the private data"), "the private data")
    faces = fields.array("i4", triangles, 3, "the triangles")
    mesh = Mesh(fields.array("f4", points, 3, "the vertices"), faces)
    whole = without_bad_vertices(Shape(mesh, triangles=triangles, axes="RAS"))
    colors = fields.array("u1", points, 4, "the colours") if flags & _COLORS else None
    if not flags & (_FLOATS | _DOUBLES):
        fields.finish()
        return [whole]
    values = fields.array("f8" if flags & _DOUBLES else "f4", points, 1, "the values")
    if colors is None or file.options.steps == "merged":
        return [whole]
    try:
        labels = as_labels(values)
    except InputError:
        return [whole.noting("its values are not whole numbers, so it is not split into regions")]
    return _regions(whole, labels, colors, file)


def _regions(whole: Shape, labels: np.ndarray, colors: np.ndarray, file: SourceFile) -> list[Shape]:
    whole.mesh().check()
    parts = split_by_label(whole.mesh(), labels)
    if 0 in parts and file.options.label_zero == "drop":
        del parts[0]
        whole = whole.noting("label 0 is left out (see label_zero)")
    return [
        replace(
            whole,
            geometry=parts[label],
            name=f"label {label}",
            id=label if label > 0 else None,
            label=f"{stem(file.name)}/label {label}",
            triangles=None,
            strings=color_property(colors[rows[0]].tolist(), 255),
            tiled=True,
        )
        for label, rows in group_by(labels)
        if label in parts
    ]
