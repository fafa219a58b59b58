"""Build a pyramid a tile at a time, with each level waiting in scratch files.

A tile is simplified with its border held, and measured against its own share of the finer level. The errors
are added up, since no process sees the source again. Each level is tiled anew, which frees the old seams.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeVar

from meshlod.errors import InputError
from meshlod.pyramid.assembly import manifest_of
from meshlod.pyramid.executor import Executor, Handle
from meshlod.pyramid.levels import WORTHWHILE_SHARE, budgets
from meshlod.pyramid.options import MAX_LEVELS, TILE_TRIANGLES, PyramidOptions
from meshlod.pyramid.storing import BATCH_TRIANGLES, Outline, join_outlines
from meshlod.pyramid.tiled import steps
from meshlod.pyramid.tiled.model import LARGEST_FRAGMENT, WHOLE_TRIANGLES, Tile, TiledPyramid
from meshlod.pyramid.tiled.spill import Spill, compact_runs
from meshlod.pyramid.tiled.steps import EncodedRun, LoadedTile, Site, StoredTile
from meshlod.storage import open_store

Result = TypeVar("Result")
Advance = Callable[[float], None]
"""Told of each further share of the work that is done. The shares add up to less than 1."""

_LOADING, _CUTTING = 0.2, 0.15
"""Their usual shares of the work. Each coarser level then takes three quarters of what is left."""
_REPORTS = 8
_SAMPLED_TILES = 8
"""At most so many are drafted beforehand, to choose a level's error budget."""


class SpilledLevel(NamedTuple):
    lod: int
    tiles: list[StoredTile]
    drift: float
    """How far it lies from level 0 at most, in nanometres."""

    @property
    def error(self) -> float:
        """The distance to the finer level, or from level 0 to what the source stands for."""
        return max(tile.error for tile in self.tiles)

    @property
    def triangles(self) -> int:
        return sum(int(tile.bricks.triangles.sum()) for tile in self.tiles)

    @property
    def spills(self) -> list[Spill]:
        return [spill for tile in self.tiles for spill in (tile.bricks, tile.fragments)]


def run_tiled_pyramid(
    executor: Executor,
    loaders: Sequence[Callable[[], Tile]],
    options: PyramidOptions,
    url: str,
    folder: str,
    advance: Advance = lambda _: None,
) -> TiledPyramid:
    """The pyramid of the surface that `loaders` give between them. Every executor gives the same bytes.

    It writes `.pack` files in `folder` of the store at `url`, and on success leaves only those of the result.
    """
    if options.max_error or options.weld_tolerance:
        raise ValueError("max_error and weld_tolerance need the whole mesh")
    site, finest = _finest_level(executor, loaders, options, url, folder, advance)
    level: SpilledLevel | None = finest
    stored: list[tuple[Outline, list[EncodedRun]]] = []
    while level:
        outline, encoding = _start_encoding(executor, site, level, folder)
        finer, level, rest = level, None, []
        if finer.triangles <= WHOLE_TRIANGLES:
            bricks, errors = [tile.bricks.extent() for tile in finer.tiles], (finer.error, finer.drift)
            last = executor.start(
                steps.finish_whole, site, bricks, finer.lod, errors, options, f"{folder}/top"
            )
            (rest,) = _results(executor, [last])
        elif finer.lod + 1 < (options.levels or MAX_LEVELS):
            level = _coarser_level(executor, site, finer, options.levels is not None, folder, advance)
        stored += [(outline, _results(executor, encoding)), *((top, [run]) for top, run in rest)]
        _discard(url, finer.spills)
    return _assemble(site, stored, options)


def _finest_level(
    executor: Executor,
    loaders: Sequence[Callable[[], Tile]],
    options: PyramidOptions,
    url: str,
    folder: str,
    advance: Advance,
) -> tuple[Site, SpilledLevel]:
    every = min(max(min(options.cell_triangles // 32, TILE_TRIANGLES // 800), 8), 512)
    loaded = [
        executor.start(steps.load_tile, loader, every, url, f"{folder}/source-{number}.pack")
        for number, loader in enumerate(loaders)
    ]
    spills = _watched(executor, loaded, _spill_of, advance, _LOADING)
    (site,) = _results(executor, [executor.start(steps.choose_site, loaded, options, url, TILE_TRIANGLES)])
    del loaded
    tiles = [
        executor.start(steps.store_source_tile, site, [spill.extent()], f"{folder}/0-{number}")
        for number, spill in enumerate(spills)
        if spill.triangles.any()
    ]
    level = SpilledLevel(0, _watched(executor, tiles, _whole, advance, _CUTTING), 0.0)
    _discard(url, spills)
    return site, level


def _coarser_level(
    executor: Executor, site: Site, finer: SpilledLevel, required: bool, folder: str, advance: Advance
) -> SpilledLevel | None:
    """None if it would save too little, unless it is `required`."""
    runs, lod = compact_runs([tile.bricks for tile in finer.tiles], TILE_TRIANGLES), finer.lod + 1
    count = min(len(runs) // 12 + 2, len(runs), _SAMPLED_TILES)
    sampled = [runs[(2 * number + 1) * len(runs) // (2 * count)] for number in range(count)]
    samples = _results(executor, [executor.start(steps.sample_tile, site, run) for run in sampled])
    work = (1 - _LOADING - _CUTTING) * 0.75 * 0.25**finer.lod
    for least, budget in budgets(samples, site.grid, lod, finer.error):
        started = [
            executor.start(steps.coarsen_tile, site, lod, least, budget, run, f"{folder}/{lod}-{number}")
            for number, run in enumerate(runs)
        ]
        tiles, work = _watched(executor, started, _whole, advance, work), 0.0
        level = SpilledLevel(lod, tiles, finer.drift + max(tile.error for tile in tiles))
        if required or level.triangles <= WORTHWHILE_SHARE * finer.triangles:
            return level
        _discard(site.url, level.spills)
    return None


def _start_encoding(
    executor: Executor, site: Site, level: SpilledLevel, folder: str
) -> tuple[Outline, list[Handle[EncodedRun]]]:
    outline = join_outlines([tile.outline for tile in level.tiles])
    if (largest := max(outline.node_triangles.values())) > LARGEST_FRAGMENT:
        raise InputError(
            f"one fragment of level {level.lod} would have {largest:,} triangles, too many to encode; "
            "try a smaller --cell-size or --cell-triangles"
        )
    # No later level waits for these, so they fill the workers' idle time.
    encoding = [
        executor.start(steps.encode_run, site, run, f"{folder}/{level.lod}-{number}-draco", urgent=False)
        for number, run in enumerate(compact_runs([tile.fragments for tile in level.tiles], BATCH_TRIANGLES))
    ]
    return outline._replace(error=outline.error + (level.drift if level.lod else level.error)), encoding


def _assemble(
    site: Site, stored: list[tuple[Outline, list[EncodedRun]]], options: PyramidOptions
) -> TiledPyramid:
    outlines, runs = [outline for outline, _ in stored], [run for _, level in stored for run in level]
    sizes = [{node: size for run in level for node, size in run.sizes.items()} for _, level in stored]
    triangles = tuple(outline.triangles for outline in outlines)
    notes: tuple[str, ...] = ()
    if triangles[-1] > WHOLE_TRIANGLES and options.levels is None:
        notes = (f"its coarsest level has {triangles[-1]:,} triangles, and too few of them can be removed",)
    extents, checksum = [run.extent for run in runs], reduce(_checksum_after, runs, 0)
    manifest = manifest_of(site.grid, outlines, sizes)
    return TiledPyramid(manifest, extents, checksum, triangles, site.source_triangles, site.bounds, notes)


def _checksum_after(before: int, run: EncodedRun) -> int:
    """A CRC is linear, so zeros of the same length can stand in for bytes whose own CRC is known."""
    zeros = bytes(run.extent.end)
    return zlib.crc32(zeros, before) ^ zlib.crc32(zeros) ^ run.checksum


def _results(executor: Executor, handles: Sequence[Handle[Result]]) -> list[Result]:
    return executor.fetch(handles, _whole)


def _watched(
    executor: Executor,
    handles: Sequence[Handle[Any]],
    view: Callable[[Any], Result],
    advance: Advance,
    work: float,
) -> list[Result]:
    """As `fetch`, reporting along the way a share `work` of the whole."""
    results, step = [], len(handles) // _REPORTS + 1
    for start in range(0, len(handles), step):
        results += executor.fetch(some := handles[start : start + step], view)
        advance(work * len(some) / len(handles))
    return results


def _whole(result: Any) -> Any:
    return result


def _spill_of(loaded: LoadedTile) -> Spill:
    return loaded.spill


def _discard(url: str, spills: Iterable[Spill]) -> None:
    open_store(url).delete([spill.name for spill in spills])
