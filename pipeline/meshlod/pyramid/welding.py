"""The steps that turn a source into welded tiles on one grid. Each can run in another process.

Only dividing needs the whole mesh. The tiles are welded side by side and never with each other, since the
points that they share are equal bit for bit.
"""

from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.divide import divide
from meshlod.geometry.grid import Grid, choose_grid, crowding_stride, smallest_cell
from meshlod.geometry.sizes import Sizes, add_sizes, sizes_of
from meshlod.geometry.slivers import keep_strays
from meshlod.geometry.twins import find_twins, weld_within
from meshlod.geometry.weld import compact, find_border, first_equal, weld
from meshlod.mesh import Mesh
from meshlod.pyramid.executor import Stage, step
from meshlod.pyramid.options import MAX_TRIANGLES, TILE_TRIANGLES, PyramidOptions

NO_SURFACE = "the mesh has no surface: every triangle has two corners at the same point"
_LONGEST, _SHORTEST = 1e30, 1e-25
"""Nanometres. Float32 must hold every position, and a millionth of the mesh's extent."""
_NO_POINTS, _NO_FLAGS = np.empty((0, 3)), np.empty(0, np.bool_)


class LevelTile(NamedTuple):
    """A tile of one level. Positions are counted from the grid's origin."""

    mesh: Mesh
    """What the next level is made from."""
    snapped: Mesh
    """What is stored."""
    error: float
    held: np.ndarray
    """(k, 3) the border points that must stay exact at every level."""
    neighbours: np.ndarray | None = None
    """Of the triangles of `snapped`, where they are known."""

    def measures(self) -> "Measures":
        return Measures(len(self.mesh.faces), self.error)


class Measures(NamedTuple):
    triangles: int
    error: float


class Division(NamedTuple):
    tiles: int
    triangles: int
    moved: float
    """The farthest that the weld tolerance moved a point, in nanometres."""


class Divided(NamedTuple):
    mesh: Mesh
    rows: list[np.ndarray] | None
    """The rows of `mesh.faces` in each tile, or None if the mesh stays whole."""
    moved: float

    def division(self) -> Division:
        return Division(len(self.rows) if self.rows else 1, len(self.mesh.faces), self.moved)


class Census(NamedTuple):
    """What the whole mesh needs to know of a welded tile."""

    sizes: Sizes | None
    """None if welding left nothing."""
    has_surface: bool
    border: np.ndarray
    """(k, 3) the points on its border. Those that another tile has too are seams, and no open border."""
    has_twin: np.ndarray
    """(k,) whether each of them has another very close by."""
    twin_gap: float


class Welded(NamedTuple):
    mesh: Mesh
    held: np.ndarray
    census: Census


class SourceFacts(NamedTuple):
    """What the driver knows of the source."""

    grid: Grid
    sizes: Sizes
    triangles: list[int]
    """Of each tile."""
    border_points: int
    twins: int
    """The border points that have another very close by."""
    twin_gap: float


class TileLayout(NamedTuple):
    facts: SourceFacts
    seams: list[np.ndarray]
    """For each tile, the (k, 3) points that it shares with another."""


@step(Stage.WELD)
def divide_source(mesh: Mesh, tolerance: float | None) -> Divided:
    mesh.check()
    if len(mesh.faces) > MAX_TRIANGLES:
        raise InputError(f"{len(mesh.faces):,} triangles are more than the limit of {MAX_TRIANGLES:,}")
    moved = 0.0
    if tolerance is not None:
        # Before dividing, because two points that are to be joined could end up in different tiles.
        mesh, moved = weld_within(weld(mesh, strays=True), tolerance)
        if moved and not len(mesh.faces):
            raise InputError(f"weld_tolerance {tolerance:g} nm is so large that it leaves no triangle")
    if len(mesh.faces) <= 1.5 * TILE_TRIANGLES:
        return Divided(mesh, None, moved)
    mesh = Mesh(mesh.vertices, np.require(mesh.faces, np.int32, ("C", "W", "A")))
    return Divided(mesh, divide(mesh, TILE_TRIANGLES), moved)


@step(Stage.WELD)
def take_tile(divided: Divided, index: int) -> Mesh:
    """A step of its own, so that the whole mesh can stay on one worker."""
    if divided.rows is None:
        return divided.mesh
    return compact(divided.mesh.vertices, divided.mesh.faces.take(divided.rows[index], axis=0))


@step(Stage.WELD)
def weld_tile(tile: Mesh, division: Division, options: PyramidOptions, keep_borders: bool) -> Welded:
    mesh = weld(tile, strays=True)
    has_surface = len(mesh.faces) > 0
    if not has_surface and division.tiles > 1:
        mesh = weld_with_strays(tile)
    if not len(mesh.faces):
        return Welded(mesh, _NO_POINTS, Census(None, False, _NO_POINTS, _NO_FLAGS, 0.0))
    sizes = sizes_of(mesh, crowding_stride(division.triangles, options.cell_triangles))
    on_border = find_border(mesh)
    if not np.count_nonzero(on_border) or not sizes.extent < 2 * _LONGEST:
        return Welded(mesh, _NO_POINTS, Census(sizes, has_surface, _NO_POINTS, _NO_FLAGS, 0.0))
    # Twins are held, because simplifying each side of their seam on its own would open a crack.
    twins = find_twins(mesh, on_border)
    held = mesh.vertices[on_border if keep_borders else twins.vertices]
    has_twin = np.zeros(len(on_border), np.bool_)
    has_twin[twins.vertices] = True
    census = Census(sizes, has_surface, mesh.vertices[on_border], has_twin[on_border], twins.gap)
    return Welded(mesh, held, census)


def weld_with_strays(tile: Mesh) -> Mesh:
    """A tile may hold nothing but collapsed triangles, and still be a part of a surface."""
    if len((mesh := weld(tile, strays=True)).faces):
        return mesh
    points = np.add(tile.vertices, 0.0, dtype=np.float64, order="C")
    return weld(keep_strays(points, mesh.faces, first_equal(points)[tile.faces]) or mesh)


def census_of(welded: Welded) -> Census:
    return welded.census


@step(Stage.WELD)
def lay_out(censuses: list[Census], options: PyramidOptions, longest_step: float) -> TileLayout:
    """Choose the grid, and find the seams between the tiles."""
    if not any(census.has_surface for census in censuses):
        raise InputError(NO_SURFACE)
    sizes = add_sizes([census.sizes for census in censuses if census.sizes])
    check_range(sizes, options.cell_size)
    grid = choose_grid(sizes, options.bits, options.cell_triangles, options.cell_size, longest_step)
    borders, seams = [census.border for census in censuses], [_NO_POINTS]
    twins = sum(int(census.has_twin.sum()) for census in censuses)
    if len(censuses) > 1:
        first = first_equal(np.concatenate(borders))
        shared = np.split(np.bincount(first)[first] > 1, np.cumsum([len(border) for border in borders[:-1]]))
        seams = [border[own] for border, own in zip(borders, shared, strict=True)]
        twins -= sum(int(c.has_twin[own].sum()) for c, own in zip(censuses, shared, strict=True))
    border_points = sum(map(len, borders)) - sum(map(len, seams))
    triangles = [census.sizes.triangles if census.sizes else 0 for census in censuses]
    gap = max(census.twin_gap for census in censuses)
    return TileLayout(SourceFacts(grid, sizes, triangles, border_points, twins, gap), seams)


def facts_of(layout: TileLayout) -> SourceFacts:
    return layout.facts


@step(Stage.WELD)
def place_tile(welded: Welded, layout: TileLayout, index: int) -> LevelTile:
    """Count the positions from the grid's origin."""
    origin = layout.facts.grid.origin + layout.facts.grid.offset
    mesh = Mesh(welded.mesh.vertices - origin, welded.mesh.faces)
    return LevelTile(mesh, mesh, 0.0, np.concatenate([welded.held, layout.seams[index]]) - origin)


def check_range(sizes: Sizes, cell_size: float | None) -> None:
    reach = max(*sizes.high.tolist(), -min(sizes.low.tolist()))
    if not _SHORTEST < reach < _LONGEST:
        raise InputError(
            f"coordinates of about {reach:.3g} nm are outside what the format's float32 can hold"
        )
    if cell_size is not None:
        least = smallest_cell(sizes, 50 * sizes.triangles + 5_000_000, sizes.triangles + 200_000)
        if not least <= cell_size < _LONGEST:
            raise InputError(
                f"cell_size {cell_size:g} nm does not suit this mesh: it needs {least:.3g} nm or more"
            )
