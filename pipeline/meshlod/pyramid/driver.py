"""Build one segment's pyramid: weld, then for each level decimate, repair, cut and encode."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meshlod.geometry.grid import Grid
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import self_test
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.octree import list_nodes, node_positions
from meshlod.pyramid import operations as steps
from meshlod.pyramid.executor import Executor, Inline
from meshlod.pyramid.options import MAX_LEVELS, PyramidOptions
from meshlod.pyramid.reference import Reference

_SHARE, _SHARE_OF_MERGED = 0.22, 0.38
"""A level aims at this share of the finer one's triangles, or at less if merging flats took most of them."""
_QUANTILE, _HEADROOM = 0.95, 3.0
"""A level's error budget is this many times the distance that this share of the source lies within."""
_GROWTH = 1.5
"""And at least this many times the finer level's error."""
_PAYS = 0.6
"""A level that keeps a larger share costs the viewer more than it saves."""
_FEWEST_TRIANGLES = 500
"""A level with fewer is the last. It takes about a kilobyte, so the request for another would cost more."""
_ENCODE_TRIANGLES = 250_000
_DEFERRED = 24
"""No later level depends on encoding, so this many batches a level wait to fill workers' idle time."""


@dataclass(frozen=True, slots=True, eq=False)
class Pyramid:
    manifest: Manifest
    data: bytes
    """The fragments, in the manifest's order."""
    triangles: tuple[int, ...]
    """Stored at each level, finest first."""
    source_triangles: int
    seconds: dict[str, float]
    """Spent in each stage."""


def build_pyramid(
    vertices: ArrayLike,
    faces: ArrayLike,
    *,
    bits: int = 16,
    levels: int | None = None,
    cell_size: float | None = None,
    cell_triangles: int = 20_000,
) -> Pyramid:
    """The manifest and fragments for (n, 3) positions in nanometres and (m, 3) indices."""
    options = PyramidOptions(bits, levels, cell_size, cell_triangles)
    return run_pyramid(Inline(), Mesh(np.asarray(vertices), np.asarray(faces)), options)


def warm_up() -> None:
    """Load or compile every hot loop, and check the Draco encoder."""
    self_test()
    # A rough sheet, and a speck that the decimator loses and the lattice collapses.
    x, y = np.mgrid[:8, :8].reshape(2, -1)
    corners = np.flatnonzero((x < 7) & (y < 7))[:, None]
    sheet = Mesh(np.stack([x, y, np.sin(x * y)], axis=1), np.add(corners, [0, 8, 9, 0, 9, 1]).reshape(-1, 3))
    speck = Mesh(np.eye(3) * 1e-3 + 30, np.array([[0, 1, 2], [0, 2, 1]]))
    mesh = Mesh.concatenate([sheet, speck])
    build_pyramid(mesh.vertices, mesh.faces, bits=10, levels=2)


def run_pyramid(executor: Executor, mesh: Any, options: PyramidOptions) -> Any:
    """From the handle of a Mesh to the handle of its Pyramid. The executor has no effect on the bytes."""
    run = _Run(executor)
    prepared = run.start("weld", steps.prepare, mesh, options)
    del mesh
    grid, counts = run.summaries([prepared])[0]
    pieces = [run.start("weld", steps.take_piece, prepared, index) for index in range(len(counts))]
    del prepared
    level = _Level(pieces, Reference([], []), counts, 0.0)
    del pieces
    stored = [_store(run, level, grid, 0)]
    while len(stored) < (options.levels or MAX_LEVELS):
        if options.levels is None and sum(level.triangles) < _FEWEST_TRIANGLES:
            break
        coarser = _coarsen(run, level, grid, len(stored), must=options.levels is not None)
        if coarser is None:
            break
        level = coarser
        stored.append(_store(run, level, grid, len(stored)))
    layouts, encoded = [layout for layout, _ in stored], [handles for _, handles in stored]
    return executor.submit(_assemble, grid, tuple(layouts), sum(counts), dict(run.seconds), *encoded)


class _Run:
    """Starts steps, and adds up the time of those that it hears back from."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.seconds: Counter[str] = Counter()

    def start(self, stage: str, step: Callable[..., Any], *args: Any, urgent: bool = True) -> Any:
        return self.executor.submit(steps.timed, stage, step, *args, urgent=urgent)

    def summaries(self, handles: list[Any]) -> list[Any]:
        results = self.executor.gather([self.executor.submit(steps.summary_of, handle) for handle in handles])
        for done in results:
            self.seconds.update(done.seconds)
        return [done.summary for done in results]


class _Level(NamedTuple):
    """One level in pieces, each beside the part of the reference that it stands for."""

    pieces: list[Any]
    reference: Reference
    triangles: list[int]
    error: float
    """The distance to the reference."""


class _Layout(NamedTuple):
    octants: dict[int, int]
    triangles: int
    error: float


def _decimate(run: _Run, finer: _Level, lod: int) -> tuple[list[Any], Reference]:
    """Drafts of the next level, and what to measure them against. The finer level's pieces are used up."""
    if lod == 1:
        merged = [run.start("decimate", steps.simplify_source, finer.pieces.pop(0)) for _ in finer.triangles]
        groups = [[piece] for piece in merged]
        trees = [run.start("measure", steps.tree_of, piece) for piece in merged]
        triangles, grains = zip(*run.summaries(merged), strict=True)
        reference = Reference(trees, list(triangles), min(grains))
        share = _SHARE * sum(finer.triangles) / sum(reference.triangles)
        # Where merging flats is enough by itself, the level is exact.
        share = 1.0 if share >= 1 else min(share, _SHARE_OF_MERGED)
    else:
        share, runs = _SHARE, list(_runs(finer.triangles, steps.PIECE_TRIANGLES))
        groups = [finer.pieces[part] for part in runs]
        finer.pieces.clear()
        reference = finer.reference.join(run.start, runs)
    pairs = zip(groups, reference.trees, strict=True)
    return [run.start("decimate", steps.draft_level, *pair, lod, share) for pair in pairs], reference


def _coarsen(run: _Run, finer: _Level, grid: Grid, lod: int, must: bool) -> _Level | None:
    """The next level, or None if none pays for itself."""
    drafts, reference = _decimate(run, finer, lod)
    drafted = run.summaries(drafts)
    most = _PAYS * sum(finer.triangles)
    if sum(draft.triangles for draft in drafted) > most and not must:
        return None
    distances = np.sort(np.concatenate([[0.0], *(draft.distances for draft in drafted)]))
    budget = max(
        _HEADROOM * distances[int(_QUANTILE * len(distances))], _GROWTH * finer.error, grid.step(lod).max()
    )
    extent = (grid.high - grid.low).max()
    while True:
        least = min(max(distances[-1], finer.error, grid.step(lod).max()), budget)
        lengths = float(least), float(budget), reference.grain
        pieces = [
            run.start("measure", steps.repair_level, draft, source, grid, lod, *lengths)
            for draft, source in zip(drafts, reference.trees, strict=True)
        ]
        triangles, errors = zip(*run.summaries(pieces), strict=True)
        if sum(triangles) <= most or must:
            if lod == 1:
                reference.offer(run.start, pieces, list(triangles), max(errors))
            return _Level(pieces, reference, list(triangles), max(errors))
        # Thin parts or islands took back what was saved. Under a larger budget they can go.
        budget = max(2.5 * budget, extent / 4096)
        if budget > extent / 4:
            return None


def _store(run: _Run, level: _Level, grid: Grid, lod: int) -> tuple[_Layout, list[Any]]:
    """Cut a level and start to encode it. Pieces can share a node, so the encoding is divided by node."""
    cuts = [run.start("cut", steps.cut_level, piece, grid, lod) for piece in level.pieces]
    filed = run.summaries(cuts)
    octants: dict[int, int] = {}
    triangles: Counter[int] = Counter()
    holders: dict[int, set[int]] = {}
    for index, piece in enumerate(filed):
        for node, occupied, count in piece.nodes:
            octants[node] = octants.get(node, 0) | occupied
            triangles[node] += count
            holders.setdefault(node, set()).add(index)
    nodes = sorted(octants)
    encoded: list[Any] = []
    groups = list(_runs([triangles[node] for node in nodes], _ENCODE_TRIANGLES))
    for group in groups:
        needed = sorted(set().union(*(holders[node] for node in nodes[group])))
        first, last = nodes[group.start], nodes[group.stop - 1]
        parts, urgent = [cuts[index] for index in needed], len(groups) - len(encoded) > _DEFERRED
        encoded.append(run.start("encode", steps.encode_nodes, parts, first, last, urgent=urgent))
    error = level.error + level.reference.error + max(piece.displacement for piece in filed)
    return _Layout(octants, triangles.total(), error), encoded


def _runs(sizes: list[int], most: int) -> Iterator[slice]:
    """Consecutive items, as many at a time as stay within `most`, and at least one."""
    start = total = 0
    for index, size in enumerate(sizes):
        if index > start and total + size > most:
            yield slice(start, index)
            start, total = index, 0
        total += size
    yield slice(start, len(sizes))


def _assemble(
    grid: Grid,
    layouts: tuple[_Layout, ...],
    source_triangles: int,
    seconds: dict[str, float],
    *encoded: list[steps.Done],
) -> Pyramid:
    listed = list_nodes([layout.octants for layout in layouts])
    fragments = []
    for nodes, batches in zip(listed, encoded, strict=True):
        found = {node: raw for batch in batches for node, raw in batch.value.items()}
        fragments.append([found.get(node, b"") for node in nodes])
    # A level can be exact, but a scale of 0 would tell the viewer that it is absent.
    scales = np.maximum.accumulate([max(layout.error, grid.step(0).max() / 10) for layout in layouts])
    manifest = Manifest(
        chunk_shape=grid.cell.astype(np.float32),
        grid_origin=grid.origin.astype(np.float32),
        lod_scales=(scales * (1 + 1e-6)).astype(np.float32),
        vertex_offsets=np.array([grid.offset] * len(layouts), np.float32),
        fragment_positions=tuple(node_positions(nodes) for nodes in listed),
        fragment_sizes=tuple(np.array([len(raw) for raw in level], np.uint32) for level in fragments),
    )
    seconds["encode"] = sum(batch.seconds["encode"] for batches in encoded for batch in batches)
    data = b"".join([raw for level in fragments for raw in level])
    return Pyramid(manifest, data, tuple(layout.triangles for layout in layouts), source_triangles, seconds)
