"""VTK XML files: polydata (.vtp), and unstructured grids (.vtu) of polygons or lines."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import quoted
from meshlod.sources.formats.general.vtk_arrays import VtkFile, whole_number
from meshlod.sources.formats.general.vtk_cells import (
    LINE,
    POLYGON,
    STRIP,
    Cells,
    cell_shape,
    sizes_from_offsets,
)
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.spaces import as_slicer_declares

# An unstructured grid gives the type of each cell in an array.
_SECTIONS = {"Lines": LINE, "Polys": POLYGON, "Strips": STRIP, "Cells": None}


def count_triangles(head: bytes) -> int | None:
    match = re.search(rb'NumberOf(?:Polys|Cells)="(\d{1,18})"', head)
    return int(match[1]) if match else None


def read(file: SourceFile) -> list[Shape]:
    vtk = VtkFile(file.data)
    kind = vtk.root.get("type", "")
    if kind not in ("PolyData", "UnstructuredGrid"):
        raise NotASurface(f"a VTK dataset of type {quoted(kind)}, not a surface")
    points: list[np.ndarray] = []
    groups, base = [], 0
    for part in vtk.root.iterfind(f"{kind}/Piece"):
        if count := whole_number(part, "NumberOfPoints"):
            points.append(vtk.array(part.find("Points/DataArray"), 3 * count, "the points").reshape(-1, 3))
        for section in _SECTIONS:
            if cells := _cells(vtk, part, section, count):
                groups.append(cells._replace(indices=cells.indices + base))
        base += count
    if not groups or not points:
        raise NotASurface("the mesh has no faces or lines: a point cloud is not a surface")
    whole = Cells(*map(np.concatenate, zip(*groups, strict=True)))
    shape = cell_shape(np.concatenate(points), whole, file.options, refusal=NotASurface)
    return as_slicer_declares([shape], _declared_space(vtk), file.options)


def _cells(vtk: VtkFile, part: Element, section: str, points: int) -> Cells | None:
    count = whole_number(part, f"NumberOf{section}", "0")
    if not count:
        return None

    def integers(name: str, length: int) -> np.ndarray:
        what = f"the {name} of <{section}>"
        values = vtk.array(part.find(f"{section}/DataArray[@Name='{name}']"), length, what)
        if values.dtype.kind == "f":
            raise InputError(f"{what} must be integers")
        return values.astype(np.int64)

    offsets = np.r_[0, integers("offsets", count)]
    sizes = sizes_from_offsets(offsets, int(offsets[-1]))
    indices = integers("connectivity", int(offsets[-1]))
    if (outside := (indices < 0) | (indices >= points)).any():
        raise InputError(
            f"vertex index out of range: {indices[np.argmax(outside)]}, with {points:,} vertices"
        )
    cell_type = _SECTIONS[section]
    return Cells(sizes, indices, np.full(count, cell_type) if cell_type else integers("types", count))


def _declared_space(vtk: VtkFile) -> bytes:
    """3D Slicer's field SPACE, spelled as in the headers of other formats."""
    field = vtk.root.find("*/FieldData/*[@Name='SPACE'][@type='String']")
    if field is None:
        return b""
    return b"SPACE=" + vtk.array(field, None, "the field SPACE").astype(np.uint8).tobytes()
