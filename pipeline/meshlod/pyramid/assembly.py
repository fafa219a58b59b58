"""Put the encoded fragments of all levels in the viewer's order, behind a manifest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from meshlod.geometry.grid import Grid
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.octree import list_nodes, node_positions
from meshlod.pyramid.storing import Outline

SCALE_MARGIN = 1 + 1e-6
"""So that rounding to float32 never leaves a scale below its error."""


@dataclass(frozen=True, slots=True, eq=False)
class Pyramid:
    manifest: Manifest
    data: bytes
    """The fragments, in the manifest's order."""
    triangles: tuple[int, ...]
    """Stored at each level, finest first."""
    source_triangles: int
    seconds: dict[str, float] = field(default_factory=dict)
    """Spent in each stage."""
    notes: tuple[str, ...] = ()
    """What the user should know of this mesh, such as why it got only one level."""


def assemble(
    grid: Grid,
    outlines: tuple[Outline, ...],
    encoded: list[list[dict[int, bytes]]],
    source_triangles: int,
    notes: tuple[str, ...],
) -> Pyramid:
    """`encoded` holds, for each level, batches that map a node's Z-order key to its Draco bytes."""
    levels = [{node: raw for batch in batches for node, raw in batch.items()} for batches in encoded]
    sizes = [{node: len(raw) for node, raw in level.items()} for level in levels]
    data = b"".join([level[node] for level in levels for node in sorted(level)])
    triangles = tuple(outline.triangles for outline in outlines)
    return Pyramid(manifest_of(grid, outlines, sizes), data, triangles, source_triangles, notes=notes)


def manifest_of(grid: Grid, outlines: Sequence[Outline], sizes: Sequence[dict[int, int]]) -> Manifest:
    """`sizes` holds, for each level, the length of each fragment by its node's Z-order key."""
    listed = list_nodes([outline.octants for outline in outlines])
    # A level can be exact, but a scale of 0 would tell the viewer that it is absent.
    errors = accumulate((outline.error for outline in outlines), max, initial=grid.longest_step(0) / 10)
    return Manifest(
        chunk_shape=grid.cell.astype(np.float32),
        grid_origin=grid.origin.astype(np.float32),
        lod_scales=np.array([error * SCALE_MARGIN for error in errors][1:], np.float32),
        vertex_offsets=np.array([grid.offset] * len(outlines), np.float32),
        fragment_positions=tuple(node_positions(nodes) for nodes in listed),
        fragment_sizes=tuple(
            np.array([level.get(node, 0) for node in nodes], np.uint32)
            for nodes, level in zip(listed, sizes, strict=True)
        ),
    )
