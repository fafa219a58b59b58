"""Cut a level into the octree's nodes, and encode each node with Draco."""

from collections import Counter, defaultdict
from typing import NamedTuple

from meshlod.geometry.creases import Scales
from meshlod.geometry.cut import Cut, cut
from meshlod.geometry.grid import Grid
from meshlod.geometry.rims import add_rims
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import encode_fragment
from meshlod.pyramid.executor import Executor, Handle, Stage, step
from meshlod.pyramid.levels import Level, group_consecutive
from meshlod.pyramid.pieces import Piece

_BATCH_TRIANGLES = 250_000
_DEFERRED_BATCHES = 24
"""No later level depends on encoding, so this many batches of a level wait to fill workers' idle time."""
RIM_SLACK = 0.005
"""A rim may move the surface by this share of the level's error."""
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
    """What the manifest needs to know of a level, or of one piece of it."""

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
    level: Level, grain: float, finer: Outline | None, source_slack: float | None = None
) -> Rims | None:
    """None for a level 0 that is the source as it was given, which must keep its own triangles."""
    if finer is None and not level.error:
        return None
    growth = _MOST_GROWTH if finer is None else _WITH_RIMS * finer.triangles / level.total_triangles - 1
    slack = max(RIM_SLACK * level.error, level.grid.longest_step(level.lod) / 10)
    error = max(level.error, level.grid.longest_step(level.lod))
    scales = Scales(error, error / _CLOSE_UP if finer is None else error, grain)
    return Rims(scales, slack if source_slack is None else source_slack / 2, growth)


def cut_and_encode(executor: Executor, level: Level, rims: Rims | None) -> StoredLevel:
    """Wait for the cutting, and start the encoding. Pieces can share a node, so batches are runs of nodes."""
    cuts = [executor.start(cut_piece, piece, level.grid, level.lod, rims) for piece in level.pieces]
    outlines = executor.fetch(cuts, outline_of)
    octants: dict[int, int] = defaultdict(int)
    triangles: Counter[int] = Counter()
    pieces_in: dict[int, set[int]] = defaultdict(set)
    for index, outline in enumerate(outlines):
        for node, occupied in outline.octants.items():
            octants[node] |= occupied
            triangles[node] += outline.node_triangles[node]
            pieces_in[node].add(index)
    nodes = sorted(octants)
    batches = [nodes[run] for run in group_consecutive([triangles[node] for node in nodes], _BATCH_TRIANGLES)]
    fragments = []
    for number, batch in enumerate(batches):
        needed = [cuts[index] for index in sorted(set().union(*(pieces_in[node] for node in batch)))]
        urgent = len(batches) - number > _DEFERRED_BATCHES
        fragments.append(executor.start(encode_nodes, needed, batch[0], batch[-1], urgent=urgent))
    error = level.error + level.reference.error + max(outline.error for outline in outlines)
    return StoredLevel(Outline(dict(octants), dict(triangles), error), fragments)


@step(Stage.CUT)
def cut_piece(piece: Piece, grid: Grid, lod: int, rims: Rims | None) -> Cut:
    if rims is None:
        return cut(piece.snapped, grid, lod)
    most = int(rims.growth * len(piece.snapped.faces))
    mesh, moved = add_rims(piece.snapped, rims.scales, grid.longest_step(lod), rims.slack, most)
    fragments, displacement = cut(mesh, grid, lod)
    return Cut(fragments, displacement + moved)


def outline_of(piece: Cut) -> Outline:
    return Outline(
        octants={fragment.node: fragment.octants for fragment in piece.fragments},
        node_triangles={fragment.node: len(fragment.mesh.faces) for fragment in piece.fragments},
        error=piece.displacement,
    )


@step(Stage.ENCODE)
def encode_nodes(pieces: list[Cut], first: int, last: int) -> dict[int, bytes]:
    """Encode the nodes whose keys run from `first` to `last`, each from its triangles in all pieces."""
    meshes: dict[int, list[Mesh]] = defaultdict(list)
    for piece in pieces:
        for fragment in piece.fragments:
            if first <= fragment.node <= last:
                meshes[fragment.node].append(fragment.mesh)
    joined = {node: Mesh.concatenate(shares) for node, shares in meshes.items()}
    return {node: encode_fragment(mesh.vertices, mesh.faces) for node, mesh in joined.items()}
