"""AIMS .mesh: steps of triangles, quads or line segments."""

import re

import numpy as np

from meshlod.parsing.fields import BinaryFields, Fields
from meshlod.parsing.text import readable_head
from meshlod.sources.formats.aims.header import open_fields, value_type
from meshlod.sources.formats.aims.minf import in_referential
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import step_shapes, tube_shapes
from meshlod.sources.options import ReadOptions
from meshlod.sources.surfacing.curves import chain_segments
from meshlod.sources.surfacing.polygons import triangulate

# The tetrahedron of the 2004 specification has its vertices where the step count belongs.
_NO_STEP_HEADER = re.compile(rb"\s*ascii\s+\w+\s+\d+\s+\d+\s*\(")


def read(file: SourceFile) -> list[Shape]:
    steps, notes = parse(file.data, file.options)
    return in_referential(step_shapes(steps, file.options, notes=notes), file)


def parse(data: bytes, options: ReadOptions) -> tuple[list[tuple[int, Shape | None]], tuple[str, ...]]:
    """Each step's instant and shape (None if it is empty), and notes."""
    fields = open_fields(data)
    texture = value_type(fields)
    corners = fields.count("the polygon dimension")
    if corners not in (2, 3, 4):
        raise fields.error(f"expected a polygon dimension of 2, 3 or 4, found {corners}")
    if _NO_STEP_HEADER.match(readable_head(data[:1024], 1024)):
        steps = [(0, *_step(fields, texture, corners))]
    else:
        count = fields.count("the number of steps")
        steps = [(fields.count("a step's instant"), *_step(fields, texture, corners)) for _ in range(count)]
    notes = _leftover(fields)

    if corners == 2:
        shapes = tube_shapes([chain_segments(points, lines) for _, points, lines in steps], options)
    else:
        shapes = [_surface(points, polygons) if len(polygons) else None for _, points, polygons in steps]
    return [(step[0], shape) for step, shape in zip(steps, shapes, strict=True)], notes


def _step(fields: Fields, texture: tuple[str, int], corners: int) -> tuple[np.ndarray, np.ndarray]:
    points = fields.array("f4", fields.count("the number of vertices"), 3, "the vertices")
    fields.skip("f4", 3 * fields.count("the number of normals"), "the normals")
    fields.skip(texture[0], texture[1] * fields.count("the number of texture values"), "the texture")
    return points, fields.array("u4", fields.count("the number of polygons"), corners, "the polygons")


def _leftover(fields: Fields) -> tuple[str, ...]:
    """AIMS ignores bytes after the last step, so they are only reported; in text they are a mistake."""
    if isinstance(fields, BinaryFields) and fields.cursor.remaining:
        return (f"{fields.cursor.remaining:,} bytes after the last step were ignored",)
    fields.finish()
    return ()


def _surface(points: np.ndarray, polygons: np.ndarray) -> Shape:
    count, corners = polygons.shape
    mesh = triangulate(points, np.broadcast_to(corners, count), polygons.reshape(-1))
    return Shape(mesh, triangles=len(mesh.faces))
