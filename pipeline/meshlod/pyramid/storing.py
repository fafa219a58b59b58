"""Cut a level into the octree's nodes, and encode each node with Draco."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from meshlod.geometry.creases import Scales
from meshlod.geometry.cut import Cut, cut
from meshlod.geometry.grid import Grid
from meshlod.geometry.rims import add_rims
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import encode_fragment
from meshlod.pyramid.executor import Executor, Handle, Stage, step
from meshlod.pyramid.levels import TiledLevel, group_consecutive
from meshlod.pyramid.welding import LevelTile

BATCH_TRIANGLES = 250_000
_DEFERRED_BATCHES = 24
"""No later level depends on encoding, so this many batches of a level wait to fill workers' idle time."""
RIM_SLACK = 0.005
"""A rim may move the surface by this share of the level's error."""
SPECK_ERRORS = 10
"""A level 0 that spans fewer than this many of its own errors has no flat face worth a rim."""
_CLOSE_UP = 4.0
"""Level 0 is shown at any zoom, so it gets the rims that matter when its error spans this many pixels."""
_WITH_RIMS = 0.6
"""Rims may bring a level up to this share of the finer level's triangles."""
_MOST_GROWTH = 4.0
"""Rims may add this many triangles for each of level 0's, which is what a plain box needs."""


class Rims(NamedTuple):
    """What decides where a level gets rims."""

    scales: Scales
    slack: float
    growth: float
    """Rims may add this share of triangles."""


class Outline(NamedTuple):
    """What the manifest needs to know of a level, or of one tile of it."""

    octants: dict[int, int]
    """By a node's Z-order key, a bit for each of its octants that holds triangles."""
    node_triangles: dict[int, int]
    error: float
    """In nanometres."""

    @property
    def triangles(self) -> int:
        return sum(self.node_triangles.values())


class StoredLevel(NamedTuple):
    outline: Outline
    fragments: list[Handle[dict[int, bytes]]]
    """Batches of Draco bytes by node."""


def rims_for(
    grid: Grid, lod: int, error: float, grain: float, shrinkage: float = 1, source_slack: float | None = None
) -> Rims | None:
    """None for a level 0 that is the source as it was given, which keeps its own triangles, and for a speck.

    The finer level has `shrinkage` times as many triangles.
    """
    if not lod and (not error or max((grid.high - grid.low).tolist()) < SPECK_ERRORS * error):
        return None
    growth = _WITH_RIMS * shrinkage - 1 if lod else _MOST_GROWTH
    step = grid.longest_step(lod)
    slack, error = max(RIM_SLACK * error, step / 10), max(error, step)
    scales = Scales(error, error if lod else error / _CLOSE_UP, grain)
    return Rims(scales, slack if source_slack is None else source_slack / 2, growth)


def cut_and_encode(executor: Executor, level: TiledLevel, rims: Rims | None) -> StoredLevel:
    """Wait for the cutting, and start the encoding. Tiles can share a node, so batches are runs of nodes."""
    cuts = [executor.start(cut_tile, tile, level.grid, level.lod, rims) for tile in level.tiles]
    outlines = executor.fetch(cuts, outline_of)
    octants, triangles, moved = join_outlines(outlines)
    tiles_in: dict[int, set[int]] = defaultdict(set)
    for index, outline in enumerate(outlines):
        for node in outline.octants:
            tiles_in[node].add(index)
    nodes = sorted(octants)
    batches = [nodes[run] for run in group_consecutive([triangles[node] for node in nodes], BATCH_TRIANGLES)]
    fragments = []
    for number, batch in enumerate(batches):
        needed = [cuts[index] for index in sorted(set().union(*(tiles_in[node] for node in batch)))]
        urgent = len(batches) - number > _DEFERRED_BATCHES
        fragments.append(executor.start(encode_nodes, needed, batch[0], batch[-1], urgent=urgent))
    return StoredLevel(Outline(octants, triangles, level.error + level.reference.error + moved), fragments)


def join_outlines(outlines: list[Outline]) -> Outline:
    """The outline of a level, from those of its tiles."""
    if len(outlines) == 1:
        return outlines[0]
    octants: dict[int, int] = defaultdict(int)
    triangles: Counter[int] = Counter()
    for outline in outlines:
        triangles.update(outline.node_triangles)
        for node, occupied in outline.octants.items():
            octants[node] |= occupied
    return Outline(dict(octants), dict(triangles), max(outline.error for outline in outlines))


@step(Stage.CUT)
def cut_tile(tile: LevelTile, grid: Grid, lod: int, rims: Rims | None) -> Cut:
    if rims is None:
        return cut(tile.snapped, grid, lod)
    most = int(rims.growth * len(tile.snapped.faces))
    mesh, moved = add_rims(
        tile.snapped, rims.scales, grid.longest_step(lod), rims.slack, most, tile.neighbours
    )
    fragments, displacement = cut(mesh, grid, lod, keep_apart=not lod)
    return Cut(fragments, displacement + moved)


def outline_of(tile: Cut) -> Outline:
    return Outline(
        octants={fragment.node: fragment.octants for fragment in tile.fragments},
        node_triangles={fragment.node: len(fragment.mesh.faces) for fragment in tile.fragments},
        error=tile.displacement,
    )


@step(Stage.ENCODE)
def encode_nodes(tiles: list[Cut], first: int, last: int) -> dict[int, bytes]:
    """Encode the nodes whose keys run from `first` to `last`, each from its triangles in all tiles."""
    fragments = (fragment for tile in tiles for fragment in tile.fragments)
    return encode_shares((one.node, one.mesh) for one in fragments if first <= one.node <= last)


def encode_shares(shares_of_nodes: Iterable[tuple[int, Mesh]]) -> dict[int, bytes]:
    meshes: dict[int, list[Mesh]] = defaultdict(list)
    for node, share in shares_of_nodes:
        meshes[node].append(share)
    joined = {node: Mesh.concatenate(shares) for node, shares in meshes.items()}
    return {node: encode_fragment(mesh.vertices, mesh.faces) for node, mesh in joined.items()}
