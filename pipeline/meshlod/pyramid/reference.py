"""The surface that coarse levels are measured against, in tiles that are joined as a level's tiles are."""

import math
from dataclasses import dataclass

from meshlod.geometry.measure.tree import Tree
from meshlod.pyramid import operations
from meshlod.pyramid.executor import Executor, Handle, last_use
from meshlod.pyramid.welding import LevelTile

MOST_JOINED = 8_000_000
"""Triangles. Joining copies them, so a larger tile of the source would set the build's peak memory."""


@dataclass(slots=True)
class Reference:
    trees: list[Handle[Tree]]
    """Empty while the level that holds this reference is the source itself."""
    triangles: list[int]
    """Of each tile."""
    grain: float = math.inf
    """The size of the smallest details, in nanometres, where the triangles are too large to show it."""
    error: float = 0.0
    """Its own distance to the source, in nanometres."""
    stand_in: "Reference | None" = None
    """The first simplified level, which takes over once the source's tiles are too large to join."""

    def offer_stand_in(
        self, executor: Executor, tiles: list[Handle[LevelTile]], triangles: list[int], error: float
    ) -> None:
        """Keep the first simplified level, given here, if the source is so large that it will be needed."""
        if sum(self.triangles) > MOST_JOINED:
            trees = [executor.start(operations.tree_of_level, tile) for tile in tiles]
            self.stand_in = Reference(trees, triangles, error=self.error + error)

    def joined(self, executor: Executor, runs: list[slice]) -> "Reference":
        """One tile for each run of tiles. This reference is used up, so that workers can free its trees."""
        triangles = [sum(self.triangles[run]) for run in runs]
        if self.stand_in and max(triangles) > MOST_JOINED:
            self.trees.clear()
            return self.stand_in.joined(executor, runs)
        trees = [
            executor.start(operations.join_references, last_use(group)) if len(group) > 1 else group[0]
            for group in (self.trees[run] for run in runs)
        ]
        stand_in = self.stand_in and self.stand_in.joined(executor, runs)
        return Reference(trees, triangles, self.grain, self.error, stand_in)
