"""What goes to the workers for each segment, and what comes back. No mesh data does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from meshlod.errors import MeshlodError
from meshlod.sources.kinds import AnySource
from meshlod_tasks.output.record.stored import Stored

SEGMENT_OVERHEAD = 500
"""What a segment costs however small it is, in triangles."""


class Item(NamedTuple):
    """One segment to build."""

    source: AnySource
    id: int
    triangles: int
    """Exact where the source has been read, and otherwise estimated from its size."""
    siblings: int
    """How many segments the source gives."""

    @property
    def work(self) -> int:
        return self.triangles + SEGMENT_OVERHEAD


class Failure(NamedTuple):
    path: str
    reason: str
    id: int | None = None
    """None if the file could not even tell which segments it holds."""

    @staticmethod
    def of(path: str, error: BaseException | str, segment: int | None = None) -> "Failure":
        if isinstance(error, MemoryError):
            reason = "a worker ran out of memory on it"
        elif isinstance(error, MeshlodError | str):
            reason = str(error).removeprefix(f"{path}: ")
        else:
            reason = f"unexpected {type(error).__name__}: {error}"
        return Failure(path, reason, segment)


KILLER = "it killed its worker each time, also when run alone; lack of memory is the usual cause"


class Level(NamedTuple):
    triangles: int
    bytes: int
    error: float


class Encoded(NamedTuple):
    stored: Stored
    levels: list[Level]
    seconds: float


class Seconds(dict[str, float]):
    """Time spent, by the name of the stage."""

    def add(self, more: Mapping[str, float]) -> None:
        for stage, seconds in more.items():
            self[stage] = self.get(stage, 0.0) + seconds


@dataclass
class Outcome:
    """What became of one batch."""

    encoded: list[Encoded] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: Seconds = field(default_factory=Seconds)
    serial_seconds: float = 0.0
    """For a mesh that all workers built together, the longest chain of steps that waited for each other."""
    notes: list[tuple[str, str]] = field(default_factory=list)
    """A path, and what was detected or decided while reading it."""
