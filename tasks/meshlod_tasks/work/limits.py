"""Refuse a mesh that is too large, before it is loaded."""

from collections.abc import Iterable, Iterator

from meshlod.errors import InputError, MeshlodError
from meshlod.pyramid.options import MAX_TRIANGLES, memory_needed
from meshlod.sources import declared_triangles
from meshlod.sources.model import Source
from meshlod.sources.options import ReadOptions
from meshlod_tasks.terminal.text import byte_size
from meshlod_tasks.work.outcomes import Failure, Item

_MOST_TRIANGLES_A_BYTE = 8
"""No real file holds more triangles in a byte than this. Draco comes nearest."""


def check_triangles(triangles: int, memory: int | None) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(f"it has {triangles:,} triangles, and the limit is {MAX_TRIANGLES:,}")
    if memory is not None and (needed := memory_needed(triangles)) > memory:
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


def refusals(items: Iterable[Item], options: ReadOptions, memory: int | None) -> Iterator[Failure]:
    """The segments that a build would refuse for their size."""
    for item in items:
        try:
            if isinstance(item.source, Source):
                check_source(item.source, options, memory)
            else:
                check_triangles(item.triangles, memory)
        except MeshlodError as error:
            yield Failure.of(item.source.path, error, item.id)
