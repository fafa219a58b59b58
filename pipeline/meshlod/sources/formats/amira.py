"""Amira's HyperSurface: one list of vertices, and patches that each lie between two named regions."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.ids import canonical, own_id
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.colors import color_property
from meshlod.sources.formats.names import stem
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import step_shapes
from meshlod.sources.surfacing.regions import submesh
from meshlod.units import unit_spelled

_HEADER = re.compile(rb"(?i)\s*#\s*HyperSurface\s+(?:\S+\s+)??(ASCII|BINARY)(-LITTLE-ENDIAN)?")
_COUNT = rb"(?<![\w\"])%s[ \t]+(\d{1,18})[ \t]*(?:\r?\n|\Z)"
_PARAMETER_WORD = re.compile(rb'"[^"\n]*"|[{}\n,]|[^\s{},"]+')
_OUTSIDE = "exterior"


def read(file: SourceFile) -> list[Shape]:
    data = narrow(file.data)
    header = _HEADER.match(data)
    if not header:
        raise InputError(f"line 1: expected '# HyperSurface' and ASCII or BINARY, found {quoted(data)}")
    body = _SurfaceBody(data, "" if header[1].upper() == b"ASCII" else "<" if header[2] else ">")
    count, preamble = body.count(b"Vertices")
    vertices = body.rows("f4", count, "the vertices")
    parameters = dict(_parameters(preamble))
    colors = _colors(parameters)
    regions: dict[str, list[np.ndarray]] = {}
    for number in range(body.count(b"Patches")[0]):
        count, lines = body.count(b"Triangles")
        faces = body.rows("i4", count, f"the triangles of patch {number + 1}") - 1
        if (outside := (faces < 0) | (faces >= len(vertices))).any():
            raise InputError(
                f"patch {number + 1}: vertex index out of range: {faces[outside][0] + 1}, "
                f"with {len(vertices):,} vertices"
            )
        for name, side in _sides(lines, faces).items() if count else ():
            regions.setdefault(name, []).append(side)
    body.finish()

    shapes, unit = [], unit_spelled("".join(parameters.get(("parameters", "units", "coordinates"), [])))
    for name, patches in regions.items():
        shape = Shape(
            submesh(vertices, np.concatenate(patches)),
            name,
            label=name,
            strings=colors.get(name.lower(), {}),
            tiled=len(regions) > 1,
            unit=unit if unit in ("nm", "um", "mm") else None,
        )
        shapes.append(shape)
    if not shapes:
        raise InputError("the mesh has no faces")
    if len(shapes) == 1:  # Folders of such files often call every region "Inside".
        own = stem(file.name)
        return [replace(shapes[0], id=own_id(own), label=f"{own}/{shapes[0].name}")]
    return step_shapes(list(enumerate(shapes)), file.options, "region")


def _sides(lines: bytes, faces: np.ndarray) -> dict[str, np.ndarray]:
    """A patch's triangles for each region that it bounds, facing out of that region."""
    sides = {}
    for keyword, triangles in ((b"OuterRegion", faces[:, ::-1]), (b"InnerRegion", faces)):
        line = re.search(keyword + rb"[ \t]+([^\r\n]+)", lines)
        if line and (name := _text(line[1].strip())).lower() != _OUTSIDE:
            sides[name] = triangles
    return dict(reversed(sides.items())) or {"unnamed": faces}


def _parameters(text: bytes) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Each setting's path through the nested braces, in lower case, and its values."""
    path: list[str] = []
    words: list[str] = []
    lone_word = ""  # A block's name may stand on the line before its brace.
    for place, word in enumerate(_PARAMETER_WORD.findall(text)):
        if word == b"{":
            path.append((" ".join(words) or lone_word or f"#{place}").lower())
            lone_word = ""
        elif word in (b"}", b",", b"\n"):
            if words and len(path) < 4:
                yield (*path, words[0].lower()), words[1:]
            if words:
                lone_word = words[0] if len(words) == 1 else ""
            if word == b"}":
                del path[-1:]
        else:
            words.append(_text(word))
            continue
        words = []


def _colors(parameters: Mapping[tuple[str, ...], list[str]]) -> dict[str, dict[str, str]]:
    """By material, in lower case. Older files leave its block unnamed, and give the name within."""
    colors = {}
    for path, words in parameters.items():
        if path[-3:-2] == ("materials",) and path[-1] == "color":
            with suppress(ValueError):
                color = color_property([float(word) for word in words], 1)
                colors[" ".join(parameters.get((*path[:-1], "name"), [])).lower()] = color
                colors[path[-2]] = color
    return colors


def _text(word: bytes) -> str:
    return canonical(word.strip(b'"').decode(errors="surrogateescape"))


class _SurfaceBody:
    """Keywords with counts, each followed by rows in this byte order, or in text if that is empty."""

    def __init__(self, data: bytes, order: str) -> None:
        self._cursor = Binary(data, order) if order else Tokens(re.sub(rb"}(?<=\d})", b" }", data))
        self._data = self._cursor.data if isinstance(self._cursor, Binary) else self._cursor.text
        self._at = 0

    def count(self, keyword: bytes) -> tuple[int, bytes]:
        """The number after the next such keyword, and all that was passed over on the way."""
        self._refuse_numbers()
        line = re.compile(_COUNT % keyword).search(self._data, self._at)
        if not line:
            raise InputError(f"truncated: expected {keyword.decode()} and a count, found the end of the file")
        passed, self._at = self._data[self._at : line.start()], line.end()
        return int(line[1]), passed

    def rows(self, kind: str, count: int, what: str) -> np.ndarray:
        """(count, 3) values."""
        cursor = self._cursor
        if isinstance(cursor, Binary):
            cursor.position = self._at
            values = cursor.array(kind, 3 * count, what).astype(kind)
            self._at = cursor.position
        else:
            cursor.position = int(np.searchsorted(cursor.starts, self._at))
            values = (cursor.floats if kind[0] == "f" else cursor.integers)(3 * count, what)
            self._at = int(cursor.starts[cursor.position]) if cursor.remaining else len(self._data)
        return values.reshape(-1, 3)

    def finish(self) -> None:
        self._refuse_numbers()
        if re.compile(_COUNT % b"Triangles").search(self._data, self._at):
            raise InputError("it holds more patches than it declares")
        if self._data.find(b"}", self._at) < 0:
            raise InputError("truncated: the last patch has no closing brace")

    def _refuse_numbers(self) -> None:
        if isinstance(self._cursor, Tokens) and re.compile(rb"[-+.\d]").match(self._data, self._at):
            raise self._cursor.unexpected("a keyword, as the declared count is complete")
