"""What goes to the workers, and what comes back. No mesh data does, and no row for each segment."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from meshlod.errors import MeshlodError
from meshlod.sources.kinds import AnySource
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.storage import open_store
from meshlod.storage.extents import Extent
from meshlod.storage.parcels import unwrap

SEGMENT_OVERHEAD, PIECED_OVERHEAD = 500, 60
"""What a segment costs however small it is, in triangles: from a file, and from pieces."""


class Item(NamedTuple):
    """One segment to build from a file or a Python object."""

    source: AnySource
    id: int
    triangles: int
    """Exact where the source has been read, and otherwise estimated from its size."""
    siblings: int
    """How many segments the source gives."""

    @property
    def segments(self) -> int:
        return 1

    @property
    def work(self) -> int:
        return self.triangles + SEGMENT_OVERHEAD


class Lot(NamedTuple):
    """Segments of one group to build from pieces. The rows of those wait in a scratch file."""

    source: PieceSet
    id: int
    """The first segment."""
    triangles: int
    """Of the largest."""
    segments: int
    work: int
    stored: tuple[str, Extent] | None
    """The store's URL, and the place in it. None in a dry run."""
    span: tuple[int, int] | None = None
    """Which of the stored segments, if not all."""

    def rows(self) -> np.ndarray:
        from meshlod.sources.pieces.rows import pieces_of, segments_of

        assert self.stored
        rows = unwrap(open_store(self.stored[0]).read_range(*self.stored[1]))["rows"]
        return pieces_of(segments_of(rows)[slice(*self.span)], rows) if self.span else rows

    def halves(self) -> "list[Lot]":
        """For finding which segment kills its worker."""
        from meshlod.sources.pieces.rows import segments_of

        segments, (start, _) = segments_of(self.rows()), self.span or (0, 0)
        halves = []
        for some in np.array_split(segments, 2):
            work = int(some["triangles"].sum()) + PIECED_OVERHEAD * len(some)
            span = start, (start := start + len(some))
            halves.append(
                Lot(
                    self.source,
                    int(some["id"][0]),
                    int(some["triangles"].max()),
                    len(some),
                    work,
                    self.stored,
                    span,
                )
            )
        return halves


Unit = Item | Lot
"""What batches are made of."""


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


class Seconds(dict[str, float]):
    """Time spent, by the name of the stage."""

    def add(self, more: Mapping[str, float]) -> None:
        for stage, seconds in more.items():
            self[stage] = self.get(stage, 0.0) + seconds
