"""On the workers: from any kind of source to surfaces in nanometres."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby

from meshlod.config.settings import Placement, Settings
from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources import read_segments
from meshlod.sources.kinds import AnySource, MergedSource
from meshlod.sources.model import Source, Surface
from meshlod.sources.objects import ObjectSource
from meshlod.sources.pieces.gathering import PieceSource, gather_surfaces
from meshlod_tasks.work.limits import check_source, check_triangles
from meshlod_tasks.work.outcomes import Failure, Item

Loaded = Surface | tuple[int, Exception]
"""A surface in nanometres with the unit that it was read in, or an id and why it has none."""

_matrix = lru_cache(maxsize=16)(Placement.matrix)
_placed_axes = lru_cache(maxsize=16)(Placement.placed_axes)


def load_items(
    items: Sequence[Item], settings: Settings, memory: int | None = None
) -> Iterator[tuple[Item, Loaded]]:
    """Consecutive segments of one file, or of one set of pieces, are read together."""

    def origin(item: Item) -> object:
        return item.source.bin.index if isinstance(item.source, PieceSource) else item.source

    for _, members in groupby(items, key=origin):
        by_id = {item.id: item for item in members}
        source = next(iter(by_id.values())).source
        if isinstance(source, PieceSource):
            results = _gathered(list(by_id.values()), settings, memory)
        else:
            results = placed_surfaces(source, list(by_id), settings, memory)
        for result in results:
            yield by_id[result.id if isinstance(result, Surface) else result[0]], result


def placed_surfaces(
    source: AnySource, ids: Sequence[int], settings: Settings, memory: int | None = None
) -> Iterator[Loaded]:
    """One result for each of a source's `ids`."""
    waiting = set(ids)
    try:
        for result in _surfaces(source, ids, settings, memory):
            waiting.discard(result.id if isinstance(result, Surface) else result[0])
            yield result
        error: Exception = InputError("the file no longer holds this segment")
    except Exception as raised:  # Whatever one input does, the others go on.
        error = raised
    yield from ((segment, error) for segment in sorted(waiting))


def _surfaces(
    source: AnySource, ids: Sequence[int], settings: Settings, memory: int | None
) -> Iterator[Loaded]:
    if isinstance(source, Source):
        check_source(source, settings.reading, memory)
        for result in read_segments(source, list(ids), settings.reading):
            result = _placed(result, settings.placement) if isinstance(result, Surface) else result
            yield result
    elif isinstance(source, ObjectSource):
        yield _placed(Surface(ids[0], source.label, source.mesh(), source.unit), settings.placement)
    elif isinstance(source, MergedSource):
        yield _merged(source, ids[0], settings, memory)
    else:
        yield from _gathered([Item(source, ids[0], 0, 1)], settings, memory)


def _gathered(items: list[Item], settings: Settings, memory: int | None) -> Iterator[Loaded]:
    segments = []
    for item in items:
        assert isinstance(item.source, PieceSource)
        try:
            check_triangles(item.triangles, memory)
            segments.append((item.id, item.source))
        except InputError as error:
            yield item.id, error
    for result in gather_surfaces(segments, partial(_matrix, settings.placement)):
        yield _described(result, settings.placement) if isinstance(result, Surface) else result


def _merged(source: MergedSource, segment: int, settings: Settings, memory: int | None) -> Surface:
    """The first member names the segment. A member that cannot be read fails all of it."""
    surfaces = []
    for member in source.members:
        (result,) = placed_surfaces(member, [segment], settings, memory)
        if not isinstance(result, Surface):
            raise InputError(f"{member.path}: {Failure.of(member.path, result[1]).reason}")
        surfaces.append(result)
    return replace(
        surfaces[0],
        mesh=Mesh.concatenate([surface.mesh for surface in surfaces]),
        numbers={},  # Counts and means of one member would be wrong for the whole.
        notes=tuple(dict.fromkeys(note for surface in surfaces for note in surface.notes)),
        tiled=any(surface.tiled for surface in surfaces),
    )


def _placed(surface: Surface, placement: Placement) -> Surface:
    return _described(
        replace(surface, mesh=surface.mesh.transformed(_matrix(placement, surface.unit))), placement
    )


def _described(surface: Surface, placement: Placement) -> Surface:
    """With the unit and the anatomical axes that hold once it is placed."""
    return replace(surface, unit=placement.unit or surface.unit, axes=_placed_axes(placement, surface.axes))
