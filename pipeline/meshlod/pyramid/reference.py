"""The surface that coarse levels are measured against, in pieces that merge as a level's pieces do."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from meshlod.pyramid import operations as steps

MOST_JOINED = 8_000_000
"""Triangles. Joining copies, so a larger piece of the source would set the peak of the whole build."""

_Start = Callable[..., Any]


@dataclass(slots=True)
class Reference:
    trees: list[Any]
    triangles: list[int]
    grain: float = math.inf
    error: float = 0.0
    """Its own distance to the source."""
    stand_in: "Reference | None" = None

    def offer(self, start: _Start, pieces: list[Any], triangles: list[int], error: float) -> None:
        """Keep level 1 to take the place of a source that is too large to join."""
        if sum(self.triangles) > MOST_JOINED:
            trees = [start("measure", steps.tree_of_level, piece) for piece in pieces]
            self.stand_in = Reference(trees, triangles, error=error)

    def join(self, start: _Start, runs: list[slice]) -> "Reference":
        """Join each run of pieces. This reference is used up, so that workers can free its trees."""
        triangles = [sum(self.triangles[run]) for run in runs]
        groups = [self.trees[run] for run in runs]
        self.trees.clear()
        if self.stand_in and max(triangles) > MOST_JOINED:
            groups.clear()
            return self.stand_in.join(start, runs)
        trees = [start("measure", steps.join_sources, groups.pop(0)) for _ in runs]
        stand_in = self.stand_in and self.stand_in.join(start, runs)
        return Reference(trees, triangles, self.grain, self.error, stand_in)
