"""From a source to its segments: their ids, labels and meshes."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.fetch import HEAD_BYTES, head, required_bytes, stored_bytes
from meshlod.parsing.ids import canonical, id_from_name, identify, own_id
from meshlod.parsing.text import quoted, readable_head, unpack
from meshlod.sources.formats.catalog import FORMATS, REFUSED_MAGIC, Format
from meshlod.sources.formats.names import extension, plain_name, segment_name, sibling, spellings
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.model import Segment, Source, Surface
from meshlod.sources.options import ReadOptions
from meshlod.storage import open_store
from meshlod.storage.store import stays_inside

_GZIP_RATIO = 3
_RIVALS = {
    row.name: [
        other for other in FORMATS.values() if other.magic and set(other.extensions) & set(row.extensions)
    ]
    for row in FORMATS.values()
}
"""The formats that share an extension with each, and that a file's first bytes can turn out to be."""


def known_segments(source: Source, options: ReadOptions) -> list[Segment] | None:
    """From name and size alone; None if the file must be read to tell."""
    row = FORMATS[source.format]
    if source.overlays or row.several or (_RIVALS[row.name] and not own_id(segment_name(source))):
        return None
    return [Segment(*_identity(source), _estimate(source, row))]


def list_segments(source: Source, options: ReadOptions) -> list[Segment]:
    """Reads no more than it must."""
    if known := known_segments(source, options):
        return known
    with _naming(source):
        row = _format(source)
        if not row.several and not source.overlays:
            return [Segment(*_identity(source), _estimate(source, row))]
        shapes = _shapes(source, options)[1]
        return [Segment(id, shape.label, _triangles(shape)) for id, shape in shapes.items()]


def read_segments(
    source: Source, ids: Iterable[int], options: ReadOptions
) -> Iterator[Surface | tuple[int, InputError]]:
    """Reads the file once. Raises InputError if all of it is bad, and yields one for each bad segment."""
    with _naming(source):
        row, shapes = _shapes(source, options)
    several = len(shapes) > 1
    for id in ids:
        try:
            with _naming(source, shapes[id].name if several and id in shapes else None):
                if id not in shapes:
                    raise InputError(f"it has no segment {id}; has it changed since it was listed?")
                # Held in a list and popped, so that the caller has the only reference to a large mesh.
                result = [_surface(id, shapes.pop(id), row)]
        except InputError as error:
            if not several:
                raise
            yield id, error
        else:
            yield result.pop()


def declared_triangles(source: Source, options: ReadOptions) -> int:
    """Without loading the mesh: the header's count where there is one, else an estimate."""
    row = FORMATS[source.format]
    with suppress(InputError):  # Reading will report it.
        row = _format(source)
        count = getattr(row.load(), "count_triangles", None)
        declared = count and count(_head(source))
        # A header that promises more than the file can hold is a fault of the file, not a large mesh.
        if declared and declared <= source.size * (1000 if _is_packed(source) else 1):
            return declared
    return _estimate(source, row)


def default_unit(source: Source) -> str:
    """Reads the first bytes of a file whose extension two formats share, and nothing otherwise."""
    with suppress(InputError):
        return _format(source).unit
    return FORMATS[source.format].unit


def _head(source: Source) -> bytes:
    return head(open_store(source.root), source.name, None if source.companions else source.size)


def _format(source: Source, data: bytes | None = None) -> Format:
    row = FORMATS[source.format]
    if not _RIVALS[row.name]:
        return row
    start = _head(source) if data is None else readable_head(data[:HEAD_BYTES], HEAD_BYTES)
    refused = REFUSED_MAGIC.get(extension(source.name))
    if refused and re.match(refused[0], start):
        raise NotASurface(refused[1])
    return next((rival for rival in _RIVALS[row.name] if rival.claims(start)), row)


def _shapes(source: Source, options: ReadOptions) -> tuple[Format, dict[int, Shape]]:
    """By id, each with the label that it will have."""
    row = FORMATS[source.format]
    if row.in_folder:
        shapes = [Shape(row.load().read_stored(source))]
    else:
        data = unpack(required_bytes(open_store(source.root), source.name))
        if not data:
            raise InputError("the file is empty")
        row = _format(source, data)
        shapes = row.load().read(
            SourceFile(plain_name(source.name), data, options, partial(_side_file, source))
        )
    if not shapes:
        raise InputError("it holds no surface")
    assigned = dict(source.assigned)
    if ("" in assigned or known_segments(source, options)) and (shapes[1:] or shapes[0].name or shapes[0].id):
        from meshlod.sources.formats.steps import merged

        shapes = [replace(merged(shapes), id=None, label=None)]
    if source.overlays:
        from meshlod.sources.segments import overlays

        shapes = overlays.apply(shapes, source, options)
        if "" in assigned and shapes[0].name:
            raise InputError(
                "the table gives it one id, but labels split it: list the labels' ids without a file"
            )
    found: dict[int, Shape] = {}
    for shape in shapes:
        if shape.name is None and not shape.id:
            id, label = _identity(source)
        else:
            part = canonical(shape.name or "")
            label = f"{segment_name(source)}/{part}".removesuffix("/")
            id = assigned.pop(part, 0) or shape.id or id_from_name(label)
        if id in found:
            raise InputError(f"its objects {found[id].name!r} and {shape.name!r} both have the id {id}")
        found[id] = replace(shape, label=shape.label or label)
    if missing := assigned.keys() - {""}:
        raise InputError(f"the table names its object {quoted(min(missing))}, but it has none of that name")
    return row, found


def _identity(source: Source) -> tuple[int, str | None]:
    id, label = identify(segment_name(source))
    return dict(source.assigned).get("", id), label


def _side_file(source: Source, name: str) -> bytes | None:
    if not stays_inside(name):
        raise InputError(f"it names the file {quoted(name)}, which is outside its folder")
    store, forms = open_store(source.root), spellings(sibling(source.name, name))
    try:
        for form in [form for form in forms if form in source.companions] or forms:
            if (data := stored_bytes(store, form)) is not None:
                return unpack(data)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return None


def _surface(id: int, shape: Shape, row: Format) -> Surface:
    mesh = shape.mesh()
    mesh.check()
    kind = np.float32 if mesh.vertices.dtype.str[1:] == "f4" else np.float64
    faces = mesh.faces.view(np.int32) if mesh.faces.dtype == np.uint32 else mesh.faces
    plain = Mesh(
        np.require(mesh.vertices, kind, ("C", "A", "W")), np.require(faces, np.int32, ("C", "A", "W"))
    )
    return Surface(
        id,
        shape.label,
        plain,
        shape.unit or row.unit,
        numbers=shape.numbers,
        notes=shape.notes,
        strings=shape.strings,
        tags=shape.tags,
        tiled=shape.tiled,
        space=shape.space,
        axes=shape.axes,
    )


def _triangles(shape: Shape) -> int:
    with suppress(InputError):  # It fails alone, when it is read.
        return shape.triangles or len(shape.mesh().faces)
    return 1


def _is_packed(source: Source) -> bool:
    return (source.companions or (source.name,))[0][-3:].lower() == ".gz"


def _estimate(source: Source, row: Format) -> int:
    return max(1, int(source.size * (_GZIP_RATIO if _is_packed(source) else 1) / row.bytes_per_triangle))


@contextmanager
def _naming(source: Source, part: str | None = None) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError) as error:
        kind = NotASurface if isinstance(error, NotASurface) and not source.named else InputError
        cause = "there is not enough memory to read it" if isinstance(error, MemoryError) else error
        raise kind(f"{source.path}: {f'object {quoted(part)}: ' if part else ''}{cause}") from None
