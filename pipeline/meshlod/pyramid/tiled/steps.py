"""What a worker does with one tile. Meshes come from scratch files and go to them; only summaries return."""

import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.divide import keys_of
from meshlod.geometry.grid import Grid, choose_grid, size_for_count
from meshlod.geometry.sizes import Sizes, add_sizes, sizes_of
from meshlod.geometry.twins import find_twins
from meshlod.geometry.weld import find_border, renumber, weld
from meshlod.mesh import Mesh
from meshlod.pyramid import operations
from meshlod.pyramid.driver import store_coarser
from meshlod.pyramid.executor import Handle, Inline, Stage, step
from meshlod.pyramid.finest import longest_step
from meshlod.pyramid.levels import TiledLevel, share_to_keep
from meshlod.pyramid.operations import Drafted, Sample, SourceTile
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.reference import Reference
from meshlod.pyramid.storing import Outline, Rims, cut_tile, encode_shares, outline_of, rims_for
from meshlod.pyramid.tiled.model import Tile
from meshlod.pyramid.tiled.spill import Spill, read_spilled, write_spill
from meshlod.pyramid.welding import NO_SURFACE, LevelTile, check_range, weld_with_strays
from meshlod.storage import open_store
from meshlod.storage.extents import Extent

_BRICKS_IN_A_TILE = 40


class LoadedTile(NamedTuple):
    spill: Spill
    sizes: Sizes | None
    """None if the tile is empty."""
    error: float
    slack: float | None


class Site(NamedTuple):
    """What every step after loading is told."""

    url: str
    grid: Grid
    brick: float
    """The edge of the boxes in which a level waits, and of which the next level's tiles are made."""
    grain: float
    """As in `Scales`."""
    source_error: float
    source_slack: float | None
    source_triangles: int
    bounds: list[float]


class StoredTile(NamedTuple):
    outline: Outline
    """Its error is only what cutting and rounding add."""
    error: float
    """The distance to the finer level."""
    fragments: Spill
    bricks: Spill


class EncodedRun(NamedTuple):
    """One scratch file of Draco fragments."""

    extent: Extent
    sizes: dict[int, int]
    """By node."""
    checksum: int


@step(Stage.GATHER)
def load_tile(loader: Callable[[], Tile], every: int, url: str, name: str) -> LoadedTile:
    mesh, error, slack = loader()
    if not len(mesh.faces):
        return LoadedTile(write_spill(url, name, []), None, error, slack)
    mesh.check()
    mesh = weld_with_strays(mesh)
    sizes = sizes_of(mesh, every) if len(mesh.faces) else None
    return LoadedTile(write_spill(url, name, [(0, mesh)]), sizes, error, slack)


@step(Stage.WELD)
def choose_site(loaded: list[LoadedTile], options: PyramidOptions, url: str, tile_triangles: int) -> Site:
    if not any(tile.sizes for tile in loaded):
        raise InputError(NO_SURFACE)
    sizes, error = (
        add_sizes([tile.sizes for tile in loaded if tile.sizes]),
        max(tile.error for tile in loaded),
    )
    slack = min((tile.slack for tile in loaded if tile.slack is not None), default=None)
    check_range(sizes, options.cell_size)
    grid = choose_grid(
        sizes, options.bits, options.cell_triangles, options.cell_size, longest_step(None, slack)
    )
    brick = size_for_count(sizes, sizes.extent, max(tile_triangles // _BRICKS_IN_A_TILE, 1))
    bounds = [*sizes.low.tolist(), *sizes.high.tolist()]
    return Site(url, grid, brick, 0.0 if error else sizes.mean_length, error, slack, sizes.triangles, bounds)


@step(Stage.CUT)
def store_source_tile(site: Site, extents: list[Extent], name: str) -> StoredTile:
    ((_, mesh),) = read_spilled(site.url, extents)
    mesh = Mesh(mesh.vertices - (site.grid.origin + site.grid.offset), mesh.faces.copy())
    rims = rims_for(site.grid, 0, site.source_error, site.grain, source_slack=site.source_slack)
    return _store(site, LevelTile(mesh, mesh, site.source_error, np.empty((0, 3))), 0, rims, name)


@step(Stage.DECIMATE)
def sample_tile(site: Site, bricks: list[Extent]) -> Sample:
    return _draft(site, _join(site, bricks))[1].sample()


@step(Stage.DECIMATE)
def coarsen_tile(
    site: Site, lod: int, least: float, budget: float, bricks: list[Extent], name: str
) -> StoredTile:
    """Simplify some of the finer level to within `budget` of itself. Its border stays as it is."""
    finer = _join(site, bricks)
    source, drafted = _draft(site, finer)
    tile = operations.repair_tile(drafted, source.tree, site.grid, lod, least, budget, 0.0)
    del source, drafted
    rims = rims_for(site.grid, lod, tile.error, site.grain, len(finer.faces) / len(tile.snapped.faces))
    return _store(site, tile, lod, rims, name)


@step(Stage.DECIMATE)
def finish_whole(
    site: Site,
    bricks: list[Extent],
    lod: int,
    errors: tuple[float, float],
    options: PyramidOptions,
    name: str,
) -> list[tuple[Outline, EncodedRun]]:
    """All the levels above one that fits in memory. `errors` are from the finer level and from level 0."""
    mesh = _join(site, bricks)
    on_border = find_border(mesh)
    held = mesh.vertices[find_twins(mesh, on_border).vertices] if on_border.any() else np.empty((0, 3))
    tiles: list[Handle[LevelTile]] = [Handle(LevelTile(mesh, mesh, 0.0, held))]
    triangles = len(mesh.faces)
    del mesh
    level = TiledLevel(lod, site.grid, tiles, [triangles], Reference([], [], 0.0, errors[1]), errors[0])
    finished: list[tuple[Outline, EncodedRun]] = []
    for outline, batches in store_coarser(Inline(), level, triangles, options, site.grain)[0]:
        encoded = {node: raw for batch in batches for node, raw in batch.take().items()}
        finished.append((outline, _write_run(site.url, f"{name}-{len(finished)}.pack", encoded)))
    return finished


@step(Stage.ENCODE)
def encode_run(site: Site, fragments: list[Extent], name: str) -> EncodedRun:
    return _write_run(site.url, f"{name}.pack", encode_shares(read_spilled(site.url, fragments)))


def _write_run(url: str, name: str, encoded: dict[int, bytes]) -> EncodedRun:
    data = b"".join([encoded[node] for node in sorted(encoded)])
    open_store(url).write(name, data)
    sizes = {node: len(raw) for node, raw in encoded.items()}
    return EncodedRun(Extent(name, 0, len(data)), sizes, zlib.crc32(data))


def _join(site: Site, bricks: list[Extent]) -> Mesh:
    return weld(Mesh.concatenate([mesh for _, mesh in read_spilled(site.url, bricks)]))


def _draft(site: Site, finer: Mesh) -> tuple[SourceTile, Drafted]:
    source = operations.merge_source(
        LevelTile(finer, finer, 0.0, finer.vertices[find_border(finer)]), site.source_error > 0
    )
    return source, operations.draft_source(
        source, share_to_keep(len(finer.faces), [source.size()], site.source_error)
    )


def _store(site: Site, tile: LevelTile, lod: int, rims: Rims | None, name: str) -> StoredTile:
    bricks = write_spill(site.url, f"{name}-bricks.pack", _bricks(site, tile.snapped, lod))
    cut = cut_tile(tile, site.grid, lod, rims)
    fragments = write_spill(site.url, f"{name}-cut.pack", ((one.node, one.mesh) for one in cut.fragments))
    return StoredTile(outline_of(cut), tile.error, fragments, bricks)


def _bricks(site: Site, mesh: Mesh, lod: int) -> Iterator[tuple[int, Mesh]]:
    # Each level's boxes lie elsewhere, so a seam that one level had to keep is inside a tile of the next.
    start = site.grid.low - 0.382 * (lod + 1) % 1 * (site.grid.high - site.grid.low + site.brick)
    keys, ranks = np.unique(keys_of(mesh.vertices, start, 1 / site.brick), return_inverse=True)
    a, b, c = ranks.astype(np.min_scalar_type(len(keys)))[mesh.faces].T
    ranks = np.minimum(np.minimum(a, b), c)
    faces, scratch = (
        mesh.faces.take(ranks.argsort(kind="stable"), axis=0),
        np.full(len(mesh.vertices), -1, np.int32),
    )
    ends = np.bincount(ranks, minlength=len(keys)).cumsum().tolist()
    for key, (first, end) in zip(keys.tolist(), pairwise([0, *ends]), strict=True):
        if end > first:
            own = faces[first:end]
            yield key, Mesh(mesh.vertices.take(renumber(own, scratch), axis=0), own)
