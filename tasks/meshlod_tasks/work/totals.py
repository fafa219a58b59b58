"""Running totals of a build, which add up from batch to batch. Only the failures grow with the segments."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshlod.sources.pieces.container import DamagedPieces
from meshlod_tasks.output.packs import PackTable
from meshlod_tasks.output.publish import Contents
from meshlod_tasks.work.outcomes import Failure, Seconds

_LISTED = 10
_NOTES = 200


class LevelTotal(NamedTuple):
    segments: int
    triangles: int
    bytes: int
    error_sum: float
    largest_error: float

    def plus(self, other: "LevelTotal") -> "LevelTotal":
        segments, triangles, size, error_sum = (a + b for a, b in zip(self[:4], other, strict=False))
        largest = max(self.largest_error, other.largest_error)
        return LevelTotal(int(segments), int(triangles), int(size), error_sum, largest)


class Notable(NamedTuple):
    """The members of the report's `SegmentReport`."""

    id: int
    path: str
    triangles: int
    levels: int
    bytes: int
    seconds: float
    label: str | None


@dataclass
class Totals:
    built: Contents = field(default_factory=Contents)
    failures: list[Failure] = field(default_factory=list)
    damaged: bool = False
    """Whether a failure came from pieces that are not as we wrote them."""
    seconds: Seconds = field(default_factory=Seconds)
    serial_seconds: float = 0.0
    """For meshes that all workers built together, the longest chains of steps that waited for each other."""
    levels: list[LevelTotal] = field(default_factory=list)
    slowest: list[Notable] = field(default_factory=list)
    largest: list[Notable] = field(default_factory=list)
    notes: dict[tuple[str, str], None] = field(default_factory=dict)
    """Each note with the path of its source. A dictionary keeps them in order without repeats."""
    more_notes: int = 0

    def fail(self, path: str, error: BaseException | str, segment: int | None) -> None:
        self.failures.append(Failure.of(path, error, segment))
        self.damaged |= isinstance(error, DamagedPieces)

    def note(self, path: str, text: str) -> None:
        if len(self.notes) < _NOTES:
            self.notes[path, text] = None
        elif (path, text) not in self.notes:
            self.more_notes += 1

    def count(self, pack: PackTable, path_of: Callable[[int], str]) -> None:
        table, levels = pack.rows.table, pack.levels
        if not len(table):
            return
        counts = np.bincount(levels["row"], minlength=len(table))
        lods = np.arange(len(levels)) - (counts.cumsum() - counts)[levels["row"]]
        sizes = table["data_size"] + table["manifest_size"]

        def level(rows: np.ndarray) -> LevelTotal:
            errors = rows["error"].astype(float)
            sums = int(rows["triangles"].sum()), int(rows["bytes"].sum()), float(errors.sum())
            return LevelTotal(len(rows), *sums, float(errors.max()))

        def top(values: np.ndarray) -> list[Notable]:
            return [
                Notable(
                    (segment := int(table["id"][row])),
                    path_of(segment),
                    int(table["triangles"][row]),
                    int(counts[row]),
                    int(sizes[row]),
                    float(pack.seconds[row]),
                    pack.rows.details[table["details"][row]].label,
                )
                for row in np.argsort(values)[-_LISTED:]
            ]

        by_level = [level(levels[lods == lod]) for lod in range(counts.max())]
        self.add(
            Totals(Contents.of(pack.rows), levels=by_level, slowest=top(pack.seconds), largest=top(sizes))
        )

    def add(self, other: "Totals") -> None:
        self.built.add(other.built)
        self.failures += other.failures
        self.damaged |= other.damaged
        self.seconds.add(other.seconds)
        self.serial_seconds += other.serial_seconds
        shared = list(map(LevelTotal.plus, self.levels, other.levels))
        self.levels = [*shared, *self.levels[len(shared) :], *other.levels[len(shared) :]]
        self.slowest = heapq.nlargest(_LISTED, self.slowest + other.slowest, lambda one: one.seconds)
        self.largest = heapq.nlargest(_LISTED, self.largest + other.largest, lambda one: one.bytes)
        self.more_notes += other.more_notes
        for note in other.notes:
            self.note(*note)


class Share(NamedTuple):
    """Segments that wait in a pack."""

    pack: str
    kept: np.ndarray | None = None
    """Which of its rows, if not all."""


@dataclass
class Outcome:
    """What became of one batch."""

    shares: list[Share] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
