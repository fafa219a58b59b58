"""From a source's stored bytes to its shapes, through the reader that its name or content calls for."""

import re
from functools import partial

from meshlod.errors import InputError
from meshlod.parsing.fetch import HEAD_BYTES, head, required_bytes, stored_bytes
from meshlod.parsing.text import quoted, readable_head, unpack
from meshlod.sources.formats.catalog import FORMATS, REFUSED_MAGIC, Format, format_of_content
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.names import extension, plain_name, sibling, spellings
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.model import Source
from meshlod.sources.options import ReadOptions
from meshlod.storage import open_store
from meshlod.storage.store import stays_inside

RIVALS = {
    row.name: [
        other
        for other in FORMATS.values()
        if other is not row and other.shares_extension and set(other.extensions) & set(row.extensions)
    ]
    for row in FORMATS.values()
}
"""The formats that share an extension with each, and that a file's first bytes can turn out to be."""


def source_head(source: Source) -> bytes:
    return head(open_store(source.root), source.name, None if source.companions else source.size)


def expected_format(source: Source, data: bytes | None = None) -> Format:
    """The format that the extension stands for. The first bytes are read only where two share it."""
    row = FORMATS[source.format]
    if not RIVALS[row.name]:
        return row
    start = source_head(source) if data is None else readable_head(data[:HEAD_BYTES], HEAD_BYTES)
    refused = REFUSED_MAGIC.get(extension(source.name))
    if refused and re.match(refused[0], start):
        raise NotASurface(refused[1])
    return next((rival for rival in RIVALS[row.name] if rival.claims(start)), row)


def read_shapes(source: Source, options: ReadOptions) -> tuple[Format, Format, list[Shape]]:
    """The format that was expected, the one that was read, and the file's shapes."""
    expected = row = FORMATS[source.format]
    if row.in_folder:
        shapes = [Shape(row.load().read_stored(source))]
    else:
        data = unpack(required_bytes(open_store(source.root), source.name), source.name)
        if not data:
            raise InputError("the file is empty")
        expected = expected_format(source, data)
        side_file = partial(_side_file, source)
        file = SourceFile(plain_name(source.name), data, options, side_file, source.companions)
        row, shapes = _read(file, expected)
    if not shapes:
        raise InputError("it holds no surface")
    if options.space == "ras":
        note = "it declares no way into RAS, so --space ras does not move it"
        shapes = [shape if shape.space == "RAS" else shape.noting(note) for shape in shapes]
    return expected, row, list(map(without_bad_vertices, shapes))


def _read(file: SourceFile, expected: Format) -> tuple[Format, list[Shape]]:
    """The extension has the first try, since several formats have no mark by which to tell them."""
    try:
        return expected, expected.load().read(file)
    except InputError:
        actual = _format_of(file.data)
        if actual is None or actual.module == expected.module:
            raise
    found = f"its content is {actual.title}, whatever its extension says"
    try:
        if reason := actual.unreadable():
            raise InputError(reason)
        return actual, [shape.noting(found) for shape in actual.load().read(file)]
    except InputError as error:
        raise type(error)(f"{found}: {error}") from None


def _format_of(data: bytes) -> Format | None:
    if is_binary_stl(data, len(data)):
        return FORMATS["stl"]
    return format_of_content(readable_head(data[:HEAD_BYTES], HEAD_BYTES))


def is_binary_stl(start: bytes, size: int) -> bool:
    """This format has no mark, but its count of triangles fixes its length."""
    return size > 84 and size == 84 + 50 * int.from_bytes(start[80:84], "little")


def _side_file(source: Source, name: str) -> bytes | None:
    if not stays_inside(name):
        raise InputError(f"it names the file {quoted(name)}, which is outside its folder")
    store, forms = open_store(source.root), spellings(sibling(source.name, name))
    try:
        for form in [form for form in forms if form in source.companions] or forms:
            if (data := stored_bytes(store, form)) is not None:
                return unpack(data, form)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return None
