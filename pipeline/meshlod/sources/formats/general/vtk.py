"""Legacy VTK files, as text and binary: polydata, and unstructured grids of surface cells."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.general.records import BinaryRecords, Column, TextRecords
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.surfacing.polygons import triangulate, unstrip

_HEADER = re.compile(
    rb"(?i)\s*#\s*vtk[^\r\n]*[\r\n](?s:.{0,1024}?)(?<=[\r\n])\s*(ascii|binary)\s+dataset\s+(\w+)"
)
# Searching for the next of these steps over FIELD and METADATA blocks.
_SECTION = re.compile(
    rb"(?i)(?<=[\r\n])[ \t]*"
    rb"(points|vertices|lines|polygons|triangle_strips|cells|cell_types|point_data|cell_data)"
    rb"[ \t]+(\d{1,18})(?:[ \t]+(\w{1,32}))?[ \t]*(?:\r?\n|\r)?"
)
_ARRAY = rb"(?i)\s*%s[ \t]+(\w+)[ \t]*(?:\r?\n|\r)"
_KINDS = {
    **{b"float": "f4", b"double": "f8", b"short": "i2", b"unsigned_short": "u2", b"int": "i4"},
    **{
        b"unsigned_int": "u4",
        b"long": "i8",
        b"vtktypeint32": "i4",
        b"vtktypeint64": "i8",
        b"vtkidtype": "i4",
    },
}
_POINTS_AND_LINES, _POLYGONS, _STRIP = (1, 2, 3, 4), (5, 7, 9), 6
_CELL_TYPES = {b"vertices": 1, b"lines": 4, b"polygons": 7, b"triangle_strips": _STRIP}


def read(file: SourceFile) -> list[Shape]:
    data = narrow(file.data)
    header = _HEADER.match(data)
    if not header:
        raise InputError(
            f"expected '# vtk DataFile', a title, ASCII or BINARY, and DATASET, found {quoted(data)}"
        )
    if header[2].lower() not in (b"polydata", b"unstructured_grid"):
        raise NotASurface(f"a VTK dataset of type {quoted(header[2])}, not a surface")
    body = _Body(data, header.end(), header[1].lower() == b"binary")
    vertices, cells, types = np.empty((0, 3)), [], []
    while (section := body.next_section()) and not section[1].lower().endswith(b"_data"):
        keyword, count = section[1].lower(), int(section[2])
        if keyword == b"points":
            vertices = body.array(section[3], 3 * count, "the points").reshape(-1, 3)
        elif keyword == b"cell_types":
            types.append(body.array(b"int", count, "the cell types"))
        else:
            cells.append(body.cells(count, section[3]))
            if keyword in _CELL_TYPES:
                types.append(np.full(len(cells[-1][0]), _CELL_TYPES[keyword]))
    if not cells:
        raise InputError("the mesh has no faces: it is truncated, or holds only points")
    sizes, indices = (np.concatenate(arrays) for arrays in zip(*cells, strict=True))
    if sum(map(len, types)) != len(sizes) or not types:
        raise InputError(f"truncated: expected CELL_TYPES for {len(sizes):,} cells")
    return [_surface(vertices, sizes, indices, np.concatenate(types))]


def _surface(vertices: np.ndarray, sizes: np.ndarray, indices: np.ndarray, types: np.ndarray) -> Shape:
    polygons, strips, flat = np.isin(types, _POLYGONS), types == _STRIP, np.isin(types, _POINTS_AND_LINES)
    if not (known := polygons | strips | flat).all():
        raise InputError(
            f"it has cells of type {types[np.argmin(known)]}, which are no polygons: extract its surface"
        )
    if polygons.all():
        return Shape(triangulate(vertices, sizes, indices))
    faces = triangulate(vertices, sizes[polygons], indices[np.repeat(polygons, sizes)]).faces
    faces = np.concatenate([faces, unstrip(sizes[strips], indices[np.repeat(strips, sizes)])])
    notes = ("the points and lines of VTK files are left out",) if flat.any() else ()
    return Shape(Mesh(vertices, faces), notes=notes)


class _Body:
    """Lines of keywords, each followed by an array in text or in big-endian binary."""

    def __init__(self, data: bytes, start: int, binary: bool) -> None:
        self.cursor: Binary | Tokens = Binary(data, ">") if binary else Tokens(data)
        self.data = data if isinstance(self.cursor, Binary) else self.cursor.text
        self.at = start if binary else start - data.count(b"\r\n", 0, start)

    def next_section(self) -> re.Match[bytes] | None:
        if isinstance(self.cursor, Tokens) and re.compile(rb"\s*[-+.\d]").match(self.data, self.at):
            self._seek()
            raise self.cursor.unexpected("a keyword, as the declared count is complete")
        if section := _SECTION.search(self.data, self.at):
            self.at = section.end()
        return section

    def array(self, type_name: bytes | None, count: int, what: str) -> np.ndarray:
        kind = _KINDS.get((type_name or b"").lower())
        if kind is None:
            raise InputError(f"expected a number type for {what}, found {quoted(type_name or b'')}")
        self._seek()
        if isinstance(self.cursor, Binary):
            values = self.cursor.array(kind, count, what)
        elif kind[0] == "f":
            values = self.cursor.floats_at(np.arange(self.cursor.skip(count, what), self.cursor.position), "a coordinate")
        else:
            values = self.cursor.integers(count, what)
        self._advance()
        return values

    def cells(self, count: int, total: bytes | None) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's size, and all their indices."""
        if not total or not total.isdigit():
            raise InputError(
                f"expected the number of values of {count:,} cells, found {quoted(total or b'')}"
            )
        if type_name := self._array_type(b"offsets"):  # Since version 5.1.
            offsets = self.array(type_name, count, "the offsets").astype(np.int64)
            indices = self.array(self._array_type(b"connectivity"), int(total), "the connectivity")
            sizes = np.diff(offsets)
            if offsets.min(initial=0) < 0 or sizes.min(initial=0) < 0 or sizes.sum() != len(indices):
                raise InputError(f"the offsets must rise from 0 to {len(indices):,}")
            return sizes, indices.astype(np.int64)
        self._seek()
        records = BinaryRecords(self.cursor) if isinstance(self.cursor, Binary) else TextRecords(self.cursor)
        found = records.read([Column("cell", "i4", "i4")], count, ["cell"], f"the {count:,} cells")["cell"]
        self._advance()
        if count + found.values.size != int(total):
            raise self.cursor.error(
                f"expected {int(total):,} values in the cells, found {count + found.values.size:,}"
            )
        return found.sizes, found.values.astype(
            np.int32 if isinstance(self.cursor, Binary) else np.int64
        ).ravel()

    def _array_type(self, keyword: bytes) -> bytes | None:
        if line := re.compile(_ARRAY % keyword).match(self.data, self.at):
            self.at = line.end()
        return line[1] if line else None

    def _seek(self) -> None:
        self.cursor.position = (
            int(np.searchsorted(self.cursor.starts, self.at)) if isinstance(self.cursor, Tokens) else self.at
        )

    def _advance(self) -> None:
        if isinstance(self.cursor, Binary):
            self.at = self.cursor.position
        else:
            last = self.cursor.position - 1
            self.at = int(self.cursor.starts[last]) + len(self.cursor.word_at(last))
