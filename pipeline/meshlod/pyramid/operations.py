"""The steps of a pyramid, each a function that can run in another process.

A mesh goes through them as one or more pieces. A step returns its bulky result beside a small summary,
and only summaries travel back to the driver.
"""

import ctypes
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.cut import Fragment, cut
from meshlod.geometry.grid import Grid, choose_grid, smallest_cell
from meshlod.geometry.measure.distance import sample_distances
from meshlod.geometry.measure.survey import grain_of
from meshlod.geometry.measure.tree import Tree, build_tree, join_trees, run_starts
from meshlod.geometry.order import sort_mesh, z_order
from meshlod.geometry.quantize import sparse_lattice
from meshlod.geometry.simplify.clusters import Clusters, Draft
from meshlod.geometry.simplify.decimate import decimate
from meshlod.geometry.simplify.flats import merge_flats
from meshlod.geometry.simplify.repair import Repaired, repair
from meshlod.geometry.weld import compact, weld
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import encode_fragment
from meshlod.pyramid.options import MAX_TRIANGLES, PyramidOptions

PIECE_TRIANGLES = 400_000
_LONGEST, _SHORTEST = 1e30, 1e-25
"""Float32 must hold every position, and a millionth of the extent."""


@dataclass(frozen=True, slots=True)
class Done:
    value: Any
    summary: Any
    seconds: dict[str, float]


class Sorted(NamedTuple):
    tree: Tree
    keys: np.ndarray

    @property
    def mesh(self) -> Mesh:
        return self.tree.mesh


class Start(NamedTuple):
    grid: Grid
    piece_triangles: list[int]


class Merged(NamedTuple):
    triangles: int
    grain: float


class Drafted(NamedTuple):
    triangles: int
    distances: np.ndarray
    """From a sample of the source."""


class Measured(NamedTuple):
    triangles: int
    error: float


class Filed(NamedTuple):
    nodes: list[tuple[int, int, int]]
    """Each fragment's node, occupied octants and triangle count."""
    displacement: float


def timed(stage: str, step: Callable[..., tuple[Any, Any]], *args: Any) -> Done:
    """Run a step on the values of earlier ones."""
    began = perf_counter()
    value, summary = step(*map(_value, args))
    return Done(value, summary, {stage: perf_counter() - began})


def _value(arg: Any) -> Any:
    if isinstance(arg, list):
        return [_value(item) for item in arg]
    return arg.value if isinstance(arg, Done) else arg


def summary_of(done: Done) -> Done:
    return Done(None, done.summary, done.seconds)


def prepare(mesh: Mesh, options: PyramidOptions) -> tuple[Any, Start]:
    """Weld, choose the grid, and count positions from its origin."""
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
        return (mesh, None), Start(grid, [len(mesh.faces)])
    order, keys = z_order(mesh)
    starts = run_starts(keys, PIECE_TRIANGLES)
    return (mesh, np.split(order, starts[1:-1])), Start(grid, np.diff(starts).tolist())


def take_piece(prepared: tuple[Mesh, list[np.ndarray] | None], index: int) -> tuple[Mesh, None]:
    mesh, pieces = prepared
    return mesh if pieces is None else compact(mesh.vertices, mesh.faces.take(pieces[index], axis=0)), None


def simplify_source(piece: Mesh) -> tuple[Sorted, Merged]:
    """The surface that coarse levels are made from and measured against."""
    source = _sorted(merge_flats(piece), 0.0)
    # Where little was merged, each triangle still tells the size of the details around it.
    grain = grain_of(piece) if len(source.keys) < 0.98 * len(piece.faces) else np.inf
    return source, Merged(len(source.keys), grain)


def _sorted(mesh: Mesh, shift: float) -> Sorted:
    mesh, keys = sort_mesh(mesh, shift)
    return Sorted(build_tree(mesh, keys), keys)


def tree_of(piece: Sorted) -> tuple[Tree, None]:
    return piece.tree, None


def tree_of_level(piece: Repaired) -> tuple[Tree, None]:
    return _sorted(piece.snapped, 0.0).tree, None


def join_sources(trees: list[Tree]) -> tuple[Tree, None]:
    if len(trees) > 1 and sys.platform == "linux":
        # glibc keeps the memory of the smaller arrays that earlier joins replaced, where no larger one fits.
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
    return join_trees(trees), None


def draft_level(
    finer: list[Sorted] | list[Repaired], source: Tree, lod: int, share: float
) -> tuple[Draft, Drafted]:
    """Decimate the finer level's pieces as one, and sample how far the result is from the source."""
    if isinstance(finer[0], Sorted):
        fine, keys = finer[0]
    else:
        mesh = Mesh.concatenate([piece.mesh for piece in finer])
        # The blocks follow the Z-order curve. Moving it keeps one level's seams off the next one's.
        fine, keys = _sorted(weld(mesh) if len(finer) > 1 else mesh, shift=0.382 * (lod - 1) % 1)
    draft = Draft(fine, keys, decimate(fine.mesh, keys, share))
    level = Clusters(draft)
    if not len(level.kept):
        return draft, Drafted(0, np.empty(0))
    tree = level.tree
    distances = sample_distances(source, tree, 64 + len(keys) // 100)
    # Points farther off than half an edge belong to parts that were lost, and say nothing about the rest.
    ends = tree.vertices[tree.faces[:: len(tree.faces) // 64 + 1, :2]]
    edges = np.sort(((ends[:, 0] - ends[:, 1]) ** 2).sum(axis=1))
    return draft, Drafted(len(tree.faces), distances[4 * distances**2 < edges[len(edges) // 2]])


def repair_level(
    draft: Draft, source: Tree, grid: Grid, lod: int, least: float, budget: float, grain: float
) -> tuple[Repaired, Measured]:
    level = repair(draft, source, sparse_lattice(grid, lod, budget), least, budget, grain)
    return level, Measured(len(level.mesh.faces), level.error)


def cut_level(piece: Mesh | Repaired, grid: Grid, lod: int) -> tuple[list[Fragment], Filed]:
    fragments, displacement = cut(piece.snapped if isinstance(piece, Repaired) else piece, grid, lod)
    return fragments, Filed(
        [(node, octants, len(mesh.faces)) for node, octants, mesh in fragments], displacement
    )


def encode_nodes(pieces: list[list[Fragment]], first: int, last: int) -> tuple[dict[int, bytes], None]:
    """Encode the nodes in a range of keys, each from its parts in all pieces."""
    parts: dict[int, list[Mesh]] = {}
    for fragments in pieces:
        for node, _, mesh in fragments:
            if first <= node <= last:
                parts.setdefault(node, []).append(mesh)
    whole = {node: Mesh.concatenate(meshes) for node, meshes in parts.items()}
    return {node: encode_fragment(mesh.vertices, mesh.faces) for node, mesh in whole.items()}, None
