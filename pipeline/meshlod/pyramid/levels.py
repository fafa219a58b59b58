"""Make each level from the finer one: decimate, choose an error budget, and repair to within it."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from meshlod.geometry.grid import Grid
from meshlod.pyramid import operations
from meshlod.pyramid.executor import Executor, Handle, last_use
from meshlod.pyramid.operations import Drafted, Sample, SourceSize, SourceTile
from meshlod.pyramid.reference import Reference
from meshlod.pyramid.welding import LevelTile

_SHARE = 0.22
"""The decimator aims to keep this share of the finer level's triangles."""
_SHARE_PER_BEND, _LEAST_SHARE = 0.8, 0.06
"""Keeping the first of these times a surface's bend over a length gives an error of about that length."""
_SHARE_OF_MERGED = 0.3
"""Level 1 keeps at most this share of the triangles that are left once flat regions are merged."""
_QUANTILE, _HEADROOM = 0.95, 3.0
"""A level's error budget is three times the distance from the level that 95% of the source lies within."""
_USUAL_ERROR = 0.8
"""Few levels have an error below this share of their budget, and measuring is quicker for assuming so."""
_GROWTH = 1.5
"""A level's error budget is at least this many times the finer level's error."""
WORTHWHILE_SHARE = 0.6
"""A level that keeps more of the finer one's triangles costs the viewer more than it saves."""
_NEARLY_EXACT = 0.1
"""A level is nearly exact if its budget is below this share of the source's typical edge."""
GROUP_TRIANGLES = 200_000
"""Tiles are joined up to this size before they are decimated again, which frees the seams between them."""


class Stall(Enum):
    """Why there is no coarser level."""

    NO_COLLAPSES = auto()
    """The decimator could not remove enough triangles."""
    TOO_FAR = auto()
    """Removing enough would give an error of over a quarter of the mesh's size."""


@dataclass(frozen=True, slots=True)
class TiledLevel:
    """One level in tiles, each of which stands for the tile of `reference` with the same index."""

    lod: int
    grid: Grid
    tiles: list[Handle[LevelTile]]
    triangles: list[int]
    """Of each tile."""
    reference: Reference
    error: float
    """The distance to the reference, in nanometres."""

    @property
    def total_triangles(self) -> int:
        return sum(self.triangles)


def coarsen(executor: Executor, finer: TiledLevel, required: bool) -> TiledLevel | Stall:
    """The next level, which uses up `finer`. One that would save too little is made only if `required`."""
    drafts, reference = _decimate(executor, finer)
    samples = executor.fetch(drafts, Drafted.sample)
    most = np.inf if required else WORTHWHILE_SHARE * finer.total_triangles
    if sum(sample.triangles for sample in samples) > most:
        return Stall.NO_COLLAPSES
    grid, lod = finer.grid, finer.lod + 1
    for least, budget in budgets(samples, grid, lod, finer.error):
        level = repaired_level(executor, drafts, reference, grid, lod, least, budget)
        if level.total_triangles <= most:
            if not finer.reference.trees:
                reference.offer_stand_in(executor, level.tiles, level.triangles, level.error)
            return level
    return Stall.TOO_FAR


def budgets(samples: list[Sample], grid: Grid, lod: int, finer_error: float) -> Iterator[tuple[float, float]]:
    """A low guess at a level's error and a budget for it, each time larger, until one serves."""
    distances = np.concatenate([[0.0], *(sample.distances for sample in samples)])
    distances.sort()
    step = grid.longest_step(lod)
    budget = max(_HEADROOM * distances[int(_QUANTILE * len(distances))], _GROWTH * finer_error, step)
    while True:
        yield float(min(max(distances[-1], finer_error, step, _USUAL_ERROR * budget), budget)), float(budget)
        # Thin parts or islands took back what was saved. Under a larger budget they can go.
        extent = (grid.high - grid.low).max()
        budget = max(2.5 * budget, extent / 4096)
        if budget > extent / 4:
            return


def share_to_keep(triangles: int, merged: list[SourceSize], source_error: float) -> float:
    """Of what is left of a source's `triangles` once its flat regions are merged."""
    if source_error:
        # The viewer never settles on a level that declares no more than level 0, so a surface that
        # follows its shape far more closely than it declares skips the levels in between.
        bend = sorted(size.bend for size in merged)[len(merged) // 2]
        return min(max(_SHARE_PER_BEND * bend / source_error, _LEAST_SHARE), _SHARE)
    share = _SHARE * triangles / sum(size.triangles for size in merged)
    # Where merging flats is enough by itself, the level is exact.
    return 1.0 if share >= 1 else min(share, _SHARE_OF_MERGED)


def repaired_level(
    executor: Executor,
    drafts: list[Handle[Drafted]],
    reference: Reference,
    grid: Grid,
    lod: int,
    least: float,
    budget: float,
) -> TiledLevel:
    """Snap the drafts, and hold them to within `budget` of the reference. `least` guesses the error low."""
    # In a nearly exact level of flat faces, the only flaws are narrow ones that sparse samples would miss.
    grain = 0.0 if budget < _NEARLY_EXACT * reference.grain < np.inf else reference.grain
    tiles = [
        executor.start(operations.repair_tile, draft, tree, grid, lod, least, budget, grain)
        for draft, tree in zip(drafts, reference.trees, strict=True)
    ]
    measured = executor.fetch(tiles, LevelTile.measures)
    triangles, error = [tile.triangles for tile in measured], max(tile.error for tile in measured)
    return TiledLevel(lod, grid, tiles, triangles, reference, error)


def _decimate(executor: Executor, finer: TiledLevel) -> tuple[list[Handle[Drafted]], Reference]:
    """Drafts of the next level's tiles, and what to measure them against."""
    if finer.reference.trees:
        runs = list(group_consecutive(finer.triangles, GROUP_TRIANGLES))
        reference = finer.reference.joined(executor, runs)
        drafts = [
            executor.start(operations.draft_tiles, last_use(finer.tiles[run]), tree, finer.lod, _SHARE)
            for run, tree in zip(runs, reference.trees, strict=True)
        ]
        return drafts, reference
    # The finer level is the source itself.
    sources = [
        executor.start(operations.merge_source, tile, finer.error > 0) for tile in last_use(finer.tiles)
    ]
    trees = [executor.start(operations.tree_of_source, source) for source in sources]
    sizes = executor.fetch(sources, SourceTile.size)
    merged = [size.triangles for size in sizes]
    grain = min(finer.reference.grain, *(size.grain for size in sizes))
    share = share_to_keep(finer.total_triangles, sizes, finer.error)
    drafts = [executor.start(operations.draft_source, source, share) for source in last_use(sources)]
    return drafts, Reference(trees, merged, grain, finer.reference.error)


def group_consecutive(sizes: list[int], most: int) -> Iterator[slice]:
    """Runs of items whose sizes add up to `most` or less. An item that is larger gets a run to itself."""
    start = total = 0
    for index, size in enumerate(sizes):
        if index > start and total + size > most:
            yield slice(start, index)
            start, total = index, 0
        total += size
    yield slice(start, len(sizes))
