"""The steps that simplify a level's tiles, each a function that can run in another process.

Their results stay on the workers, and the driver fetches only the small summaries that it decides by.
"""

import ctypes
import sys
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meshlod.geometry.grid import Grid
from meshlod.geometry.measure.distance import sample_distances
from meshlod.geometry.measure.tree import Tree, build_tree, join_trees
from meshlod.geometry.order import sort_mesh
from meshlod.geometry.quantize import sparse_lattice
from meshlod.geometry.simplify.bends import typical_bend
from meshlod.geometry.simplify.borders import border_of
from meshlod.geometry.simplify.clusters import Clusters, Draft
from meshlod.geometry.simplify.decimate import decimate
from meshlod.geometry.simplify.flats import merge_flats
from meshlod.geometry.simplify.forest import grow_forest
from meshlod.geometry.simplify.repair import repair
from meshlod.geometry.sizes import grain_of, median_edge
from meshlod.geometry.weld import find_border, weld
from meshlod.mesh import Mesh
from meshlod.pyramid.executor import Stage, step
from meshlod.pyramid.welding import LevelTile


class SourceSize(NamedTuple):
    triangles: int
    grain: float
    bend: float


class SourceTile(NamedTuple):
    """A tile of the source with its flat regions merged, in Z-order."""

    tree: Tree
    keys: np.ndarray
    held: np.ndarray
    grain: float
    bend: float
    """As `typical_bend` gives it, for a source that was simplified before it came."""

    def size(self) -> SourceSize:
        return SourceSize(len(self.keys), self.grain, self.bend)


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


@step(Stage.DECIMATE)
def merge_source(tile: LevelTile, is_simplified: bool = False) -> SourceTile:
    """The surface that coarse levels are made from and measured against."""
    if is_simplified:
        mesh, keys = sort_mesh(tile.mesh)
        tree = build_tree(mesh, keys)
        return SourceTile(tree, keys, tile.held, np.inf, typical_bend(tree))
    merged, keys = sort_mesh(merge_flats(tile.mesh))
    # Where little was merged, each triangle still tells the size of the details around it.
    grain = grain_of(tile.mesh) if len(keys) < 0.98 * len(tile.mesh.faces) else np.inf
    return SourceTile(build_tree(merged, keys), keys, tile.held, grain, np.inf)


def tree_of_source(source: SourceTile) -> Tree:
    return source.tree


@step(Stage.MEASURE)
def tree_of_level(tile: LevelTile) -> Tree:
    return build_tree(*sort_mesh(tile.snapped))


@step(Stage.MEASURE)
def join_references(trees: list[Tree]) -> Tree:
    if sys.platform == "linux":
        # glibc keeps the memory of the smaller arrays that earlier joins replaced, where no larger one fits.
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
    return join_trees(trees)


@step(Stage.DECIMATE)
def draft_source(source: SourceTile, share: float) -> Drafted:
    return _draft(source.tree, source.keys, source.held, source.tree, share)


@step(Stage.DECIMATE)
def draft_tiles(finer: list[LevelTile], reference: Tree, lod: int, share: float) -> Drafted:
    """Decimate some of the finer level's tiles as one."""
    mesh = Mesh.concatenate([tile.mesh for tile in finer])
    # The blocks follow the Z-order curve. Moving it keeps one level's seams off the next one's.
    mesh, keys = sort_mesh(weld(mesh) if len(finer) > 1 else mesh, shift=0.382 * lod % 1)
    held = np.concatenate([tile.held for tile in finer])
    # It is only searched for lost points, but its neighbours also tell where an open border runs.
    return _draft(build_tree(mesh, keys, hints=bool(find_border(mesh).any())), keys, held, reference, share)


def _draft(fine: Tree, keys: np.ndarray, held: np.ndarray, reference: Tree, share: float) -> Drafted:
    """Decimate to `share` of the triangles, and sample how far the result is from `reference`."""
    border = border_of(fine, held)
    forest = grow_forest(fine.vertices, border, decimate(fine.mesh, keys, border, share))
    draft = Draft(fine, keys, forest, is_open=len(border.edges) > 0)
    level = Clusters(draft)
    if not len(level.kept):
        return Drafted(draft, 0, np.empty(0))
    tree = level.tree
    distances = sample_distances(reference, tree, 64 + len(keys) // 100)
    # Points farther off than half an edge belong to parts that were lost, and say nothing about the rest.
    return Drafted(draft, len(tree.faces), distances[distances < median_edge(tree.mesh) / 2])


@step(Stage.MEASURE)
def repair_tile(
    drafted: Drafted, reference: Tree, grid: Grid, lod: int, least: float, budget: float, grain: float
) -> LevelTile:
    draft = drafted.draft
    repaired = repair(
        draft, reference, sparse_lattice(grid, lod, budget), least, budget, grain, tight=lod == 0
    )
    held = draft.fine.vertices[draft.forest.held[: len(draft.fine.vertices)]]
    return LevelTile(repaired.mesh, repaired.snapped, repaired.error, held, repaired.neighbours)
