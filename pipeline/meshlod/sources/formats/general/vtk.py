"""Legacy VTK files, as text and binary: polydata, and unstructured grids of polygons or lines."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.general.records import BinaryRecords, RecordColumn, TextRecords
from meshlod.sources.formats.general.vtk_cells import (
    LINE,
    POLYGON,
    STRIP,
    VERTEX,
    Cells,
    cell_shape,
    sizes_from_offsets,
)
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.spaces import as_slicer_declares

_HEADER = re.compile(
    rb"(?i)\s*#\s*vtk[^\r\n]*[\r\n](?s:.{0,1024}?)(?<=[\r\n])\s*(ascii|binary)\s+dataset\s+(\w+)"
)
_KEYWORD = (
    rb"(POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|POINT_DATA|CELL_DATA)"
    rb"[ \t]+(\d{1,18})(?:[ \t]+(\w{1,32}))?[ \t]*"
)
_LINE_END = rb"(?:\r?\n|\r)"
_SECTION_HERE = re.compile(rb"(?i)\s*" + _KEYWORD + _LINE_END + b"?")
# Searching for the next of these steps over FIELD and METADATA blocks.
_SECTION_ON_A_LINE = re.compile(rb"(?i)(?<=[\r\n])[ \t]*" + _KEYWORD + _LINE_END + b"?")
# Some writers put no line end after binary data.
_SECTION_ANYWHERE = re.compile(_KEYWORD + _LINE_END)
_ARRAY = rb"(?i)\s*(?:metadata(?s:.*?)[\r\n][ \t]*)?%s[ \t]+(\w+)[ \t]*" + _LINE_END
_KINDS = {
    **{b"float": "f4", b"double": "f8", b"vtkidtype": "i4"},
    **{b"char": "i1", b"short": "i2", b"int": "i4", b"long": "i8"},
    **{b"unsigned_char": "u1", b"unsigned_short": "u2", b"unsigned_int": "u4", b"unsigned_long": "u8"},
    **{b"vtktypeint32": "i4", b"vtktypeint64": "i8", b"vtktypeuint32": "u4", b"vtktypeuint64": "u8"},
}
_CELL_TYPES = {b"vertices": VERTEX, b"lines": LINE, b"polygons": POLYGON, b"triangle_strips": STRIP}


def read(file: SourceFile) -> list[Shape]:
    data = narrow(file.data)
    header = _HEADER.match(data)
    if not header:
        raise InputError(
            f"expected '# vtk DataFile', a title, ASCII or BINARY, and DATASET, found {quoted(data)}"
        )
    if header[2].lower() not in (b"polydata", b"unstructured_grid"):
        raise NotASurface(f"a VTK dataset of type {quoted(header[2])}, not a surface")
    binary, notes = header[1].lower() == b"binary", []
    try:
        vertices, cells = _parse(_Body(data, header.end(), ">" if binary else ""))
    except InputError as error:
        if not binary:
            raise
        try:
            vertices, cells = _parse(_Body(data, header.end(), "<"))
        except InputError:
            raise error from None
        notes.append("its numbers are little-endian, although the format calls for big-endian ones")
    shape = cell_shape(vertices, cells, file.options).noting(*notes)
    return as_slicer_declares([shape], header[0], file.options)


def _parse(body: "_Body") -> tuple[np.ndarray, Cells]:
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
    return vertices, Cells(sizes, indices, np.concatenate(types))


class _Body:
    """Lines of keywords, each followed by an array in this byte order, or in text if that is empty."""

    def __init__(self, data: bytes, start: int, order: str) -> None:
        self.cursor: Binary | Tokens = Binary(data, order) if order else Tokens(data)
        self.data = data if isinstance(self.cursor, Binary) else self.cursor.text
        self.at = start if order else start - data.count(b"\r\n", 0, start)

    def next_section(self) -> re.Match[bytes] | None:
        if isinstance(self.cursor, Tokens) and re.compile(rb"\s*[-+.\d]").match(self.data, self.at):
            self._seek()
            raise self.cursor.unexpected("a keyword, as the declared count is complete")
        section = _SECTION_HERE.match(self.data, self.at)
        if not section:
            section = _SECTION_ON_A_LINE.search(self.data, self.at)
            if isinstance(self.cursor, Binary):
                end = section.start() if section else len(self.data)
                section = _SECTION_ANYWHERE.search(self.data, self.at, end) or section
        if section:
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
            values = self.cursor.floats_at(
                np.arange(self.cursor.skip(count, what), self.cursor.position), "a coordinate"
            )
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
            return sizes_from_offsets(offsets, len(indices)), indices.astype(np.int64)
        self._seek()
        records = BinaryRecords(self.cursor) if isinstance(self.cursor, Binary) else TextRecords(self.cursor)
        found = records.read([RecordColumn("cell", "i4", "i4")], count, ["cell"], f"the {count:,} cells")[
            "cell"
        ]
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
