"""Gather a segment that is too large for one process in tiles: runs of blocks that meet bit for bit."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from meshlod.geometry.meshing.meshers import blocks_around, follows_smooth_shape, gather_run, options_for_runs
from meshlod.pyramid.tiled import model
from meshlod.sources.pieces import blocks
from meshlod.sources.pieces.blocks import place_of, z_order
from meshlod.sources.pieces.gathering import read_rows, slack_of
from meshlod.sources.pieces.piece_sets import PieceSet, longest_radius
from meshlod.sources.pieces.rows import container_name


def thinning(source: PieceSet) -> int:
    """About so many of the pieces' triangles go to one of the surface, where smooth pieces are bare faces.

    Smoothing a tile also smooths its surroundings, so small tiles would cost several times as much.
    """
    return 3 if source.frame and follows_smooth_shape(source.frame.meshing) else 1


def is_tiled(source: PieceSet, triangles: int) -> bool:
    """By size alone, so that neither the memory nor the workers change a byte."""
    return source.frame is not None and triangles > model.WHOLE_TRIANGLES * thinning(source)


def tile_loaders(source: PieceSet, rows: np.ndarray, placement: np.ndarray) -> list[Callable[[], model.Tile]]:
    """A call for each tile of the one segment whose pieces are `rows`."""
    assert source.frame
    places = [place_of(container_name(name)) for name in rows["container"].tolist()]
    order = sorted(range(len(rows)), key=lambda row: z_order(places[row]))
    rows, places = rows[order], [places[row] for row in order]
    row_at = {place: row for row, place in enumerate(places)}
    depth = blocks_around(source.frame.meshing, blocks.BLOCK_VOXELS)
    steps = list(product(range(-depth, depth + 1), repeat=3))
    tiles = []
    keys = np.array([z_order(place) for place in places], object)
    for run in _runs(keys, rows["triangles"].astype(np.int64), model.TILE_TRIANGLES * thinning(source)):
        near = places[run]
        beside = {(x + a, y + b, z + c) for x, y, z in near for a, b, c in steps}.difference(near)
        around = sorted(row_at[place] for place in beside if place in row_at)
        tiles.append((rows[run], rows[around]))
    most = max(int(own["triangles"].sum() + around["triangles"].sum()) for own, around in tiles)
    frame = replace(source.frame, meshing=options_for_runs(source.frame.meshing, most))
    return [partial(_load_tile, replace(source, frame=frame), *tile, placement) for tile in tiles]


def _runs(keys: np.ndarray, triangles: np.ndarray, most: int) -> Iterator[slice]:
    """Cut at the roundest keys, so that tiles are compact, and then join neighbours that are small."""

    def ends(start: int, end: int) -> Iterator[int]:
        if end - start == 1 or triangles[start:end].sum() <= most:
            yield end
            return
        bit = (keys[start] ^ keys[end - 1]).bit_length() - 1
        middle = int(keys.searchsorted(keys[end - 1] >> bit << bit))
        yield from ends(start, middle)
        yield from ends(middle, end)

    start = last = 0
    for end in ends(0, len(keys)):
        if last > start and triangles[start:end].sum() > most:
            yield slice(start, last)
            start = last
        last = end
    yield slice(start, last)


def _load_tile(source: PieceSet, own: np.ndarray, around: np.ndarray, placement: np.ndarray) -> model.Tile:
    assert source.frame
    matrix = source.frame.to_nanometres(placement)
    gathered = gather_run(read_rows(source, own), read_rows(source, around), source.frame.meshing)
    error = longest_radius(matrix, np.broadcast_to(gathered.error, 3))
    return model.Tile(gathered.mesh.transformed(matrix), error, slack_of(source.frame, matrix))
