"""Running totals of a build. Only the failures grow with the number of segments."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from meshlod_tasks.output.publish import Contents
from meshlod_tasks.work.outcomes import Encoded, Failure, Outcome, Seconds

_LISTED = 10
_NOTES = 200


@dataclass
class LevelTotal:
    segments: int = 0
    triangles: int = 0
    bytes: int = 0
    error_sum: float = 0.0
    largest_error: float = 0.0


@dataclass
class Tally:
    built: Contents = field(default_factory=Contents)
    failures: list[Failure] = field(default_factory=list)
    seconds: Seconds = field(default_factory=Seconds)
    serial_seconds: float = 0.0
    levels: list[LevelTotal] = field(default_factory=list)
    slowest: list[Encoded] = field(default_factory=list)
    largest: list[Encoded] = field(default_factory=list)
    notes: dict[tuple[str, str], None] = field(default_factory=dict)
    """Each note with the path of its source. A dictionary keeps them in order without repeats."""
    more_notes: int = 0

    def add(self, outcome: Outcome) -> None:
        self.failures += outcome.failures
        self.seconds.add(outcome.seconds)
        self.serial_seconds += outcome.serial_seconds
        for note in dict.fromkeys(outcome.notes):
            if len(self.notes) < _NOTES:
                self.notes[note] = None
            elif note not in self.notes:
                self.more_notes += 1
        for encoded in outcome.encoded:
            self.built.add(encoded.stored.row)
            self.levels += [LevelTotal() for _ in encoded.levels[len(self.levels) :]]
            for total, level in zip(self.levels, encoded.levels, strict=False):
                total.segments += 1
                total.triangles += level.triangles
                total.bytes += level.bytes
                total.error_sum += level.error
                total.largest_error = max(total.largest_error, level.error)
        self.slowest = _top(self.slowest + outcome.encoded, lambda one: one.seconds)
        self.largest = _top(self.largest + outcome.encoded, lambda one: one.stored.row.data_size)


def _top(segments: list[Encoded], key: Callable[[Encoded], Any]) -> list[Encoded]:
    return heapq.nlargest(_LISTED, segments, key)
