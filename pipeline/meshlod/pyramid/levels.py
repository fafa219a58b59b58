"""Make each level from the finer one: decimate, choose an error budget, and repair to within it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.geometry.grid import Grid
from meshlod.mesh import Mesh
from meshlod.pyramid import operations
from meshlod.pyramid.executor import Executor, Handle, last_use
from meshlod.pyramid.operations import Drafted, Prepared, Source
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.reference import Reference

_SHARE = 0.22
"""The decimator aims to keep this share of the finer level's triangles."""
_SHARE_OF_MERGED = 0.38
"""Level 1 keeps at most this share of the triangles that are left once flat regions are merged."""
_QUANTILE, _HEADROOM = 0.95, 3.0
"""A level's error budget is three times the distance from the level that 95% of the source lies within."""
_GROWTH = 1.5
"""A level's error budget is at least this many times the finer level's error."""
_WORTHWHILE_SHARE = 0.6
"""A level that keeps more of the finer one's triangles costs the viewer more than it saves."""


@dataclass(frozen=True, slots=True)
class Level:
    """One level in pieces, each of which stands for the piece of `reference` with the same index."""

    lod: int
    grid: Grid
    pieces: list[Handle[Any]]
    triangles: list[int]
    """Of each piece."""
    reference: Reference
    error: float
    """The distance to the reference, in nanometres."""

    @property
    def total_triangles(self) -> int:
        return sum(self.triangles)


def finest_level(
    executor: Executor, mesh: Handle[Mesh], options: PyramidOptions, source_error: float
) -> Level:
    prepared = executor.start(operations.prepare, mesh.last_use(), options)
    (plan,) = executor.fetch([prepared], Prepared.plan)
    pieces = [executor.start(operations.take_piece, prepared, index) for index in range(len(plan.triangles))]
    return Level(0, plan.grid, pieces, plan.triangles, Reference([], []), source_error)


def coarsen(executor: Executor, finer: Level, required: bool) -> Level | None:
    """The next level, which uses up `finer`. None if it would save too little and is not `required`."""
    drafts, reference = _decimate(executor, finer)
    samples = executor.fetch(drafts, Drafted.sample)
    most = np.inf if required else _WORTHWHILE_SHARE * finer.total_triangles
    if sum(sample.triangles for sample in samples) > most:
        return None
    grid, lod = finer.grid, finer.lod + 1
    distances = np.sort(np.concatenate([[0.0], *(sample.distances for sample in samples)]))
    step, extent = grid.step(lod).max(), (grid.high - grid.low).max()
    budget = max(_HEADROOM * distances[int(_QUANTILE * len(distances))], _GROWTH * finer.error, step)
    while True:
        least = min(max(distances[-1], finer.error, step), budget)
        lengths = float(least), float(budget), reference.grain
        pieces = [
            executor.start(operations.repair_piece, draft, tree, grid, lod, *lengths)
            for draft, tree in zip(drafts, reference.trees, strict=True)
        ]
        measured = executor.fetch(pieces, operations.measures_of)
        triangles, error = [piece.triangles for piece in measured], max(piece.error for piece in measured)
        if sum(triangles) <= most:
            if lod == 1:
                reference.offer_stand_in(executor, pieces, triangles, error)
            return Level(lod, grid, pieces, triangles, reference, error)
        # Thin parts or islands took back what was saved. Under a larger budget they can go.
        budget = max(2.5 * budget, extent / 4096)
        if budget > extent / 4:
            return None


def _decimate(executor: Executor, finer: Level) -> tuple[list[Handle[Drafted]], Reference]:
    """Drafts of the next level's pieces, and what to measure them against."""
    groups: list[list[Handle[Any]]]
    if finer.lod == 0:
        sources = [executor.start(operations.merge_source, piece) for piece in last_use(finer.pieces)]
        trees = [executor.start(operations.tree_of_source, source) for source in sources]
        sizes = executor.fetch(sources, Source.size)
        reference = Reference(trees, [size.triangles for size in sizes], min(size.grain for size in sizes))
        groups = [[source] for source in sources]
        share = _SHARE * finer.total_triangles / sum(reference.triangles)
        # Where merging flats is enough by itself, the level is exact.
        share = 1.0 if share >= 1 else min(share, _SHARE_OF_MERGED)
    else:
        runs = list(group_consecutive(finer.triangles, operations.PIECE_TRIANGLES))
        share, groups = _SHARE, [finer.pieces[run] for run in runs]
        reference = finer.reference.joined(executor, runs)
    drafts = [
        executor.start(operations.draft_piece, last_use(group), tree, finer.lod + 1, share)
        for group, tree in zip(groups, reference.trees, strict=True)
    ]
    return drafts, reference


def group_consecutive(sizes: list[int], most: int) -> Iterator[slice]:
    """Runs of items whose sizes add up to `most` or less. An item that is larger gets a run to itself."""
    start = total = 0
    for index, size in enumerate(sizes):
        if index > start and total + size > most:
            yield slice(start, index)
            start, total = index, 0
        total += size
    yield slice(start, len(sizes))
