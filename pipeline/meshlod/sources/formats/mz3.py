"""Surf Ice's MZ3: a surface, or an atlas whose vertices have colours and region numbers."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import quoted
from meshlod.sources.formats.colors import color_property
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.names import stem
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.surfacing.regions import as_labels, group_by, split_by_label

_FACES, _VERTICES, _COLORS, _FLOATS, _DOUBLES, _SHADING, _LOOKUP = 1, 2, 4, 8, 16, 32, 64


class _Region(NamedTuple):
    name: str
    strings: dict[str, str]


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
    private = fields.array("u1", fields.count("the length of the private data"), 1, "the private data")
    faces = fields.array("i4", triangles, 3, "the triangles")
    mesh = Mesh(fields.array("f4", points, 3, "the vertices"), faces)
    whole = without_bad_vertices(Shape(mesh, triangles=triangles, axes="RAS"))
    colors = fields.array("u1", points, 4, "the colours") if flags & _COLORS else None
    if not flags & (_FLOATS | _DOUBLES):
        fields.finish()
        return [whole]
    values = fields.array("f8" if flags & _DOUBLES else "f4", points, 1, "the values")
    if (colors is None and not flags & _LOOKUP) or flags & _SHADING or file.options.steps == "merged":
        return [whole]
    try:
        labels = as_labels(values)
    except InputError:
        return [whole.noting("its values are not whole numbers, so it is not split into regions")]
    regions = _lookup_table(private.tobytes()) if flags & _LOOKUP else {}
    if colors is not None:
        for label, rows in group_by(labels):
            regions.setdefault(label, _Region("", color_property(colors[rows[0]].tolist(), 255)))
    return _split(whole, labels, regions, file)


def _lookup_table(text: bytes) -> dict[int, _Region]:
    """NiiVue's table: JSON with the lists R, G and B, and perhaps I for the labels and `labels` for names."""
    try:
        table = json.loads(text.rstrip(b"\0"))
        colors = list(zip(table["R"], table["G"], table["B"], strict=True))
        rows = zip(
            table.get("I") or range(len(colors)),
            table.get("labels") or [""] * len(colors),
            colors,
            strict=True,
        )
        return {
            int(label): _Region(canonical(name), color_property(color, 255)) for label, name, color in rows
        }
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            "byte 16: expected a lookup table in JSON, with lists R, G and B of one length"
        ) from None


def _split(whole: Shape, labels: np.ndarray, regions: dict[int, _Region], file: SourceFile) -> list[Shape]:
    whole.mesh().check()
    parts = split_by_label(whole.mesh(), labels)
    if 0 in parts and file.options.label_zero == "drop":
        del parts[0]
        whole = whole.noting("label 0 is left out (see --label-zero)")
    shapes = []
    for label, part in sorted(parts.items()):
        name, strings = regions.get(label, _Region("", {}))
        shapes.append(
            replace(
                whole,
                geometry=part,
                name=f"label {label}",
                id=label if label > 0 else None,
                label=name or f"{stem(file.name)}/label {label}",
                triangles=None,
                strings=strings,
                tiled=True,
            )
        )
    return shapes
