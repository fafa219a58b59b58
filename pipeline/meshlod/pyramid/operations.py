"""The steps that make a level's pieces, each a function that can run in another process.

A large mesh goes through them as several pieces. Their results stay on the workers, and the driver fetches
only the small summaries that it decides by.
"""

import ctypes
import sys
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.grid import Grid, choose_grid, smallest_cell
from meshlod.geometry.measure.distance import sample_distances
from meshlod.geometry.measure.survey import grain_of
from meshlod.geometry.measure.tree import Tree, build_tree, join_trees, run_starts
from meshlod.geometry.order import sort_mesh, z_order
from meshlod.geometry.quantize import sparse_lattice
from meshlod.geometry.simplify.clusters import Clusters, Draft
from meshlod.geometry.simplify.decimate import decimate
from meshlod.geometry.simplify.flats import merge_flats
from meshlod.geometry.simplify.forest import grow_forest
from meshlod.geometry.simplify.repair import Repaired, repair
from meshlod.geometry.weld import compact, find_border, weld
from meshlod.mesh import Mesh
from meshlod.pyramid.executor import Stage, step
from meshlod.pyramid.options import MAX_TRIANGLES, PyramidOptions

PIECE_TRIANGLES = 400_000
_LONGEST, _SHORTEST = 1e30, 1e-25
"""Nanometres. Float32 must hold every position, and a millionth of the mesh's extent."""


class Plan(NamedTuple):
    grid: Grid
    triangles: list[int]
    """Of each piece."""


class Prepared(NamedTuple):
    mesh: Mesh
    grid: Grid
    pieces: list[np.ndarray] | None
    """The rows of `mesh.faces` in each piece, or None if the mesh stays whole."""

    def plan(self) -> Plan:
        return Plan(self.grid, [len(rows) for rows in self.pieces or [self.mesh.faces]])


class SourceSize(NamedTuple):
    triangles: int
    grain: float


class Source(NamedTuple):
    """A piece of the source with its flat regions merged, in Z-order."""

    tree: Tree
    keys: np.ndarray
    grain: float

    def size(self) -> SourceSize:
        return SourceSize(len(self.keys), self.grain)


class Sample(NamedTuple):
    triangles: int
    distances: np.ndarray
    """From some points of the source to the draft, in nanometres."""


class Drafted(NamedTuple):
    draft: Draft
    triangles: int
    distances: np.ndarray

    def sample(self) -> Sample:
        return Sample(self.triangles, self.distances)


class Measures(NamedTuple):
    triangles: int
    error: float


@step(Stage.WELD)
def prepare(mesh: Mesh, options: PyramidOptions) -> Prepared:
    """Weld, choose the grid, count positions from its origin, and divide a large mesh into pieces."""
    mesh.check()
    if len(mesh.faces) > MAX_TRIANGLES:
        raise InputError(f"{len(mesh.faces):,} triangles are more than the limit of {MAX_TRIANGLES:,}")
    mesh = weld(mesh, strays=True)
    if not len(mesh.faces):
        raise InputError("the mesh has no surface: every triangle has two corners at the same point")
    reach = max(mesh.vertices.max(), -mesh.vertices.min())
    if not _SHORTEST < reach < _LONGEST:
        raise InputError(
            f"coordinates of about {reach:.3g} nm are outside what the format's float32 can hold"
        )
    if options.cell_size is not None:
        least = smallest_cell(mesh, 50 * len(mesh.faces) + 5_000_000, len(mesh.faces) + 200_000)
        if not least <= options.cell_size < _LONGEST:
            raise InputError(
                f"cell_size {options.cell_size:g} nm does not suit this mesh: it needs {least:.3g} nm or more"
            )
    grid = choose_grid(mesh, options.bits, options.cell_triangles, options.cell_size)
    np.subtract(mesh.vertices, grid.origin + grid.offset, out=mesh.vertices)
    if len(mesh.faces) <= 1.5 * PIECE_TRIANGLES:
        return Prepared(mesh, grid, None)
    order, keys = z_order(mesh)
    return Prepared(mesh, grid, np.split(order, run_starts(keys, PIECE_TRIANGLES)[1:-1]))


@step(Stage.WELD)
def take_piece(prepared: Prepared, index: int) -> Mesh:
    if prepared.pieces is None:
        return prepared.mesh
    return compact(prepared.mesh.vertices, prepared.mesh.faces.take(prepared.pieces[index], axis=0))


@step(Stage.DECIMATE)
def merge_source(piece: Mesh) -> Source:
    """The surface that coarse levels are made from and measured against."""
    merged, keys = sort_mesh(merge_flats(piece))
    # Where little was merged, each triangle still tells the size of the details around it.
    grain = grain_of(piece) if len(keys) < 0.98 * len(piece.faces) else np.inf
    return Source(build_tree(merged, keys), keys, grain)


def tree_of_source(source: Source) -> Tree:
    return source.tree


@step(Stage.MEASURE)
def tree_of_level(piece: Repaired) -> Tree:
    return build_tree(*sort_mesh(piece.snapped))


@step(Stage.MEASURE)
def join_references(trees: list[Tree]) -> Tree:
    if len(trees) > 1 and sys.platform == "linux":
        # glibc keeps the memory of the smaller arrays that earlier joins replaced, where no larger one fits.
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
    return join_trees(trees)


@step(Stage.DECIMATE)
def draft_piece(finer: list[Source] | list[Repaired], reference: Tree, lod: int, share: float) -> Drafted:
    """Decimate some of the finer level's pieces as one, and sample how far the result is from `reference`."""
    if isinstance(finer[0], Source):
        fine, keys = finer[0].tree, finer[0].keys
    else:
        mesh = Mesh.concatenate([piece.mesh for piece in finer if isinstance(piece, Repaired)])
        # The blocks follow the Z-order curve. Moving it keeps one level's seams off the next one's.
        mesh, keys = sort_mesh(weld(mesh) if len(finer) > 1 else mesh, shift=0.382 * (lod - 1) % 1)
        fine = build_tree(mesh, keys)
    on_border = find_border(fine.mesh)
    draft = Draft(
        fine, keys, grow_forest(fine.vertices, on_border, decimate(fine.mesh, keys, on_border, share))
    )
    level = Clusters(draft)
    if not len(level.kept):
        return Drafted(draft, 0, np.empty(0))
    tree = level.tree
    distances = sample_distances(reference, tree, 64 + len(keys) // 100)
    # Points farther off than half an edge belong to parts that were lost, and say nothing about the rest.
    ends = tree.vertices[tree.faces[:: len(tree.faces) // 64 + 1, :2]]
    edges = np.sort(((ends[:, 0] - ends[:, 1]) ** 2).sum(axis=1))
    return Drafted(draft, len(tree.faces), distances[4 * distances**2 < edges[len(edges) // 2]])


@step(Stage.MEASURE)
def repair_piece(
    drafted: Drafted, reference: Tree, grid: Grid, lod: int, least: float, budget: float, grain: float
) -> Repaired:
    return repair(drafted.draft, reference, sparse_lattice(grid, lod, budget), least, budget, grain)


def measures_of(piece: Repaired) -> Measures:
    return Measures(len(piece.mesh.faces), piece.error)
