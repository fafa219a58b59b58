"""From a source to its segments: their ids, labels and meshes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.ids import canonical, id_from_name, identify, own_id
from meshlod.parsing.text import quoted
from meshlod.sources.formats.catalog import FORMATS, Format
from meshlod.sources.formats.names import segment_name, without_compression
from meshlod.sources.formats.opening import RIVALS, expected_format, read_shapes, source_head
from meshlod.sources.formats.reading import NotASurface, Shape
from meshlod.sources.formats.steps import merged
from meshlod.sources.model import Segment, Source, Surface
from meshlod.sources.options import ReadOptions

_COMPRESSION_RATIO = 3


def known_segments(source: Source, options: ReadOptions) -> list[Segment] | None:
    """From name and size alone; None if the file must be read to tell."""
    row = FORMATS[source.format]
    uncertain = RIVALS[row.name] and not own_id(segment_name(source))
    if source.overlays or uncertain or _may_be_several(source, row, options):
        return None
    return [Segment(*_identity(source), _estimate(source, row))]


def list_segments(source: Source, options: ReadOptions) -> list[Segment]:
    """The segments that a source gives. It is read only if it may hold several."""
    if known := known_segments(source, options):
        return known
    with _naming(source):
        row = expected_format(source)
        if not source.overlays and not _may_be_several(source, row, options):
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
        row = expected_format(source)
        count = getattr(row.load(), "count_triangles", None)
        declared = count and count(source_head(source))
        # A header that promises more than the file can hold is a fault of the file, not a large mesh.
        if declared and declared <= source.size * (1000 if _is_packed(source) else 1):
            return declared
    return _estimate(source, row)


def default_unit(source: Source) -> str:
    """Reads the first bytes of a file whose extension two formats share, and nothing otherwise."""
    with suppress(InputError):
        return expected_format(source).unit
    return FORMATS[source.format].unit


def _splits_objects(source: Source, options: ReadOptions) -> bool:
    """A table that names a file's objects asks for them as the option does."""
    return options.split_objects or any(name for name, _ in source.assigned)


def _may_be_several(source: Source, row: Format, options: ReadOptions) -> bool:
    return row.several or (row.objects and _splits_objects(source, options))


def _shapes(source: Source, options: ReadOptions) -> tuple[Format, dict[int, Shape]]:
    """The format that was read, and the shapes by id, each with the label that it will have."""
    splitting = replace(options, split_objects=True) if _splits_objects(source, options) else options
    expected, row, shapes = read_shapes(source, splitting)
    has_one_id = "" in dict(source.assigned)
    listed_as_one = known_segments(source, options) or not _may_be_several(source, expected, options)
    if (has_one_id or listed_as_one) and (shapes[1:] or shapes[0].name or shapes[0].id):
        shapes = [replace(merged(shapes), id=None, label=None)]
    if source.overlays:
        from meshlod.sources.segments import overlays

        shapes = overlays.apply(shapes, source, options)
        if has_one_id and shapes[0].name:
            raise InputError(
                "the table gives it one id, but labels split it: list the labels' ids without a file"
            )
    return row, _by_id(shapes, source)


def _by_id(shapes: Sequence[Shape], source: Source) -> dict[int, Shape]:
    """Objects to which the table gives one id become one shape."""
    assigned = dict(source.assigned)
    groups: dict[int, list[Shape]] = {}
    from_table: set[int] = set()
    for shape in shapes:
        given = 0
        if shape.name is None and not shape.id:
            id, label = _identity(source)
        else:
            part = canonical(shape.name or "")
            label = f"{segment_name(source)}/{part}".removesuffix("/")
            given = assigned.pop(part, 0)
            id = given or shape.id or id_from_name(label)
        if id in groups and not (given and id in from_table):
            raise InputError(f"its objects {groups[id][0].name!r} and {shape.name!r} both have the id {id}")
        from_table.add(given)
        groups.setdefault(id, []).append(replace(shape, label=shape.label or label))
    if missing := assigned.keys() - {""}:
        raise InputError(f"the table names its object {quoted(min(missing))}, but it has none of that name")
    return {
        id: replace(merged(group), name=group[0].name, label=group[0].label) for id, group in groups.items()
    }


def _identity(source: Source) -> tuple[int, str | None]:
    id, label = identify(segment_name(source))
    return dict(source.assigned).get("", id), label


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
    name = (source.companions or (source.name,))[0]
    return name != without_compression(name)


def _estimate(source: Source, row: Format) -> int:
    return max(
        1, int(source.size * (_COMPRESSION_RATIO if _is_packed(source) else 1) / row.bytes_per_triangle)
    )


@contextmanager
def _naming(source: Source, part: str | None = None) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError) as error:
        kind = NotASurface if isinstance(error, NotASurface) and not source.named else InputError
        cause = "there is not enough memory to read it" if isinstance(error, MemoryError) else error
        raise kind(f"{source.path}: {f'object {quoted(part)}: ' if part else ''}{cause}") from None
