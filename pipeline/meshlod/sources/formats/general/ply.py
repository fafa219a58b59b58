"""Stanford PLY, as text and in both byte orders."""

import re
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.flaws import short_faces
from meshlod.sources.formats.general.records import (
    BinaryRecords,
    LineRecords,
    RecordColumn,
    Records,
    TextRecords,
    Values,
)
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.spaces import as_slicer_declares
from meshlod.sources.surfacing.polygons import triangulate, unstrip

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_KINDS = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8", "float16": "f2", "float32": "f4", "float64": "f8"},
    **{f"{word}{8 * size}": f"{word[0]}{size}" for word in ("int", "uint") for size in (1, 2, 4, 8)},
}
_HEADER_END = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(\r\n|\n|\r|\Z)", re.IGNORECASE)
_FACE_ELEMENTS = ("face", "tristrips")


class _Element(NamedTuple):
    name: str
    rows: int
    columns: list[RecordColumn]


def count_triangles(head: bytes) -> int | None:
    match = re.search(rb"[\r\n]element\s+face\s+(\d{1,18})\s", head)
    return int(match[1]) if match else None


def read(file: SourceFile) -> list[Shape]:
    data = narrow(file.data)
    if data[:256].lstrip()[:3].lower() != b"ply":
        raise InputError(f"line 1: expected 'ply', found {quoted(data)}")
    end = _HEADER_END.search(data)
    if not end:
        raise InputError("truncated: the header has no end_header line")
    order, elements = _parse_header(data[: end.start()])
    counts = {element.name: element.rows for element in elements}
    if not counts.get("vertex"):
        raise InputError("the mesh has no vertices")
    if not any(map(counts.get, _FACE_ELEMENTS)):
        raise InputError("the mesh has no faces: a point cloud is not a surface")
    notes: tuple[str, ...] = ()
    if order:
        found = _read_body(BinaryRecords(Binary(data, order, end.end())), elements)
    else:
        tokens = Tokens(b"\n" * len(data[: end.end()].splitlines()) + data[end.end() :])
        try:
            found = _read_body(TextRecords(tokens), elements)
        except InputError:
            # Records may run over line ends, so lines are counted on only once that has failed.
            if len(tokens.line_starts) - 1 != sum(counts.values()):
                raise
            records = LineRecords(tokens)
            found = _read_body(records, elements)
            notes = (f"values beyond those that the header declares are ignored: {records.surplus:,}",)
    vertices = np.column_stack([axis.values for axis in found["vertex"]])
    faces = [_polygons(vertices, lists) for lists in found.get("face", ())]
    faces += [_strips(lists) for lists in found.get("tristrips", ())]
    notes += tuple(note for lists in found.get("face", ()) for note in short_faces(lists.sizes))
    shape = Shape(Mesh(vertices, faces[0] if len(faces) == 1 else np.concatenate(faces)), notes=notes)
    return as_slicer_declares([shape], data[: end.start()], file.options)


def _read_body(records: Records, elements: list[_Element]) -> dict[str, list[Values]]:
    """By element, the columns that hold coordinates or vertex indices."""
    vertex_count = next(element.rows for element in elements if element.name == "vertex")
    found = {}
    for element in elements:
        wanted = _wanted(element) if element.rows else ()
        records.vertex_count = vertex_count if element.name == "face" else None
        columns = records.read(
            element.columns, element.rows, wanted, f"the {element.rows:,} {element.name} records"
        )
        found[element.name] = [columns[name] for name in wanted]
    _refuse_more(records.cursor)
    return found


def _parse_header(header: bytes) -> tuple[str, list[_Element]]:
    """The byte order, which is empty for text, and the elements."""
    order = None
    elements: list[_Element] = []
    for number, line in enumerate(header.splitlines(), 1):
        match line.decode("latin-1").lower().split():
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, rows] if re.fullmatch("[0-9]{1,18}", rows):
                if any(element.name == name for element in elements):
                    raise InputError(f"line {number}: a second element named {quoted(name)}")
                elements.append(_Element(name, int(rows), []))
            case ["property", kind, name] if elements and kind in _KINDS:
                elements[-1].columns.append(RecordColumn(name, _KINDS[kind]))
            case ["property", "list", count, kind, name] if (
                elements and kind in _KINDS and _KINDS.get(count, "f")[0] != "f"
            ):
                elements[-1].columns.append(RecordColumn(name, _KINDS[kind], _KINDS[count]))
            case ["format" | "element" | "property" as keyword, *_]:
                raise InputError(f"line {number}: expected a valid {keyword} line, found {quoted(line)}")
            # Anything else is a comment; some writers leave out the keyword.
    if order is None:
        raise InputError("the header has no format line")
    return order, elements


def _wanted(element: _Element) -> tuple[str, ...]:
    if element.name == "vertex":
        for axis in "xyz":
            if [column.count_kind for column in element.columns if column.name == axis] != [None]:
                raise InputError(f"the header must give the vertices one property {axis}")
        return ("x", "y", "z")
    if element.name not in _FACE_ELEMENTS:
        return ()
    lists = [column.name for column in element.columns if column.count_kind and column.kind[0] != "f"]
    usual = [name for name in lists if name.startswith("vertex_ind")] or lists
    if len(usual) != 1 or sum(column.name == usual[0] for column in element.columns) != 1:
        raise InputError(
            f"the header must give the {element.name} element one list of integers, vertex_indices"
        )
    return (usual[0],)


def _refuse_more(cursor: Tokens | Binary) -> None:
    """More data means that a count is too low, or that a text editor has saved a binary file."""
    expected = "the end of the file, as the header's counts are complete"
    if isinstance(cursor, Tokens):
        if cursor.remaining:
            raise cursor.unexpected(expected)
    elif cursor.data[cursor.position :].strip(b"\0\t\n\r "):
        raise cursor.error(f"expected {expected}, found {cursor.remaining:,} more bytes")


def _polygons(vertices: np.ndarray, lists: Values) -> np.ndarray:
    if lists.values.shape[1:] == (3,):
        return lists.values
    return triangulate(vertices, lists.sizes, lists.values.ravel()).faces


def _strips(lists: Values) -> np.ndarray:
    """The index -1 ends a strip, as does the end of a list."""
    indices = np.insert(lists.values.ravel().astype(np.int64), np.cumsum(lists.sizes), -1)
    return unstrip(np.diff(np.flatnonzero(indices == -1), prepend=-1) - 1, indices[indices != -1])
