"""On the workers: from any kind of source to surfaces in nanometres."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from meshlod.config.settings import Placement, Settings
from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources import read_segments
from meshlod.sources.kinds import AnySource, MergedSource
from meshlod.sources.model import Source, Surface
from meshlod.sources.objects import ObjectSource
from meshlod.sources.pieces.gathering import gather_surfaces
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod_tasks.work.limits import check_source
from meshlod_tasks.work.outcomes import Failure, Item

Loaded = Surface | tuple[int, Exception]
"""A surface in nanometres with the unit that it was read in, or an id and why it has none."""

_matrix = lru_cache(maxsize=16)(Placement.matrix)
_placed_axes = lru_cache(maxsize=16)(Placement.placed_axes)


def load_items(
    items: Sequence[Item], settings: Settings, memory: int | None = None
) -> Iterator[tuple[Item, Loaded]]:
    """Consecutive segments of one file are read together."""
    for source, members in groupby(items, key=lambda item: item.source):
        by_id = {item.id: item for item in members}
        for result in placed_surfaces(source, list(by_id), settings, memory):
            yield by_id[result.id if isinstance(result, Surface) else result[0]], result


def load_pieced(source: PieceSet, rows: np.ndarray, settings: Settings) -> Iterator[Loaded]:
    """One result for each segment whose pieces are among `rows`."""
    for result in gather_surfaces(source, rows, _matrix(settings.placement, source.unit)):
        yield _described(result, settings.placement) if isinstance(result, Surface) else result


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
    else:
        yield _merged(source, ids[0], settings, memory)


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
