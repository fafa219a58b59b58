"""Refuse a mesh that is too large, before it is loaded."""

from collections.abc import Iterable, Iterator

from meshlod.errors import InputError, MeshlodError
from meshlod.geometry.meshing.meshers import follows_smooth_shape
from meshlod.pyramid.options import MAX_TRIANGLES, memory_needed
from meshlod.pyramid.tiled import model
from meshlod.sources import declared_triangles
from meshlod.sources.model import Source
from meshlod.sources.options import ReadOptions
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.tiles import is_tiled
from meshlod_tasks.terminal.text import byte_size
from meshlod_tasks.work.outcomes import Failure, Lot, Unit

_MOST_TRIANGLES_A_BYTE = 8
"""No real file holds more triangles in a byte than this. Draco comes nearest."""
_GATHERING_BYTES, _SMOOTHING_BYTES = 300, 160
"""For each triangle of a segment's pieces."""
BLOCK_MEMORY = 150_000_000
"""For meshing one block that is full of surfaces."""
GATHERING_MEMORY = _GATHERING_BYTES * model.WHOLE_TRIANGLES
"""The most that any one step needs for a segment of a volume."""
SMOOTHING_MEMORY = 750_000_000
"""The same for a smooth one, whose tiles are gathered with their surroundings."""


def memory_for(source: object, triangles: int) -> int:
    """The bytes that building a segment needs. For one in tiles, those of each step."""
    if not isinstance(source, PieceSet) or source.frame is None:
        return memory_needed(triangles)
    smooth = follows_smooth_shape(source.frame.meshing)
    if is_tiled(source, triangles):
        return SMOOTHING_MEMORY if smooth else model.tiled_memory_needed()
    return (_SMOOTHING_BYTES if smooth else _GATHERING_BYTES) * triangles


def check_triangles(triangles: int, memory: int | None, source: object = None) -> None:
    if triangles > MAX_TRIANGLES and not (isinstance(source, PieceSet) and source.frame):
        raise InputError(f"it has {triangles:,} triangles, and the limit is {MAX_TRIANGLES:,}")
    if memory is not None and (needed := memory_for(source, triangles)) > memory:
        raise InputError(
            f"its {triangles:,} triangles need about {byte_size(needed)} of memory, "
            f"and {byte_size(memory)} is allowed "
            "(see --memory; in a batch job, each process has an equal share of the job's memory)"
        )


def check_source(source: Source, options: ReadOptions, memory: int | None) -> None:
    """Reads a header, and only that of a file large enough to be in doubt."""
    try:
        check_triangles(source.size * _MOST_TRIANGLES_A_BYTE, memory)
    except InputError:
        check_triangles(declared_triangles(source, options), memory)


def refusals(items: Iterable[Unit], options: ReadOptions, memory: int | None) -> Iterator[Failure]:
    """The segments that a build would refuse for their size."""
    for item in items:
        try:
            if isinstance(item.source, Source):
                check_source(item.source, options, memory)
            elif not isinstance(item, Lot) or item.segments == 1:
                check_triangles(item.triangles, memory, item.source)
        except MeshlodError as error:
            yield Failure.of(item.source.path, error, item.id)
