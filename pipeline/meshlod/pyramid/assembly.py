"""Put the encoded fragments of all levels in the viewer's order, behind a manifest."""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from meshlod.geometry.grid import Grid
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.octree import list_nodes, node_positions
from meshlod.pyramid.storing import Outline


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
    listed = list_nodes([outline.octants for outline in outlines])
    fragments = []
    for nodes, batches in zip(listed, encoded, strict=True):
        found = {node: raw for batch in batches for node, raw in batch.items()}
        fragments.append([found.get(node, b"") for node in nodes])
    # A level can be exact, but a scale of 0 would tell the viewer that it is absent.
    errors = accumulate((outline.error for outline in outlines), max, initial=grid.longest_step(0) / 10)
    manifest = Manifest(
        chunk_shape=grid.cell.astype(np.float32),
        grid_origin=grid.origin.astype(np.float32),
        lod_scales=np.array([error * (1 + 1e-6) for error in errors][1:], np.float32),
        vertex_offsets=np.array([grid.offset] * len(outlines), np.float32),
        fragment_positions=tuple(node_positions(nodes) for nodes in listed),
        fragment_sizes=tuple(np.array([len(raw) for raw in level], np.uint32) for level in fragments),
    )
    data = b"".join([raw for level in fragments for raw in level])
    triangles = tuple(outline.triangles for outline in outlines)
    return Pyramid(manifest, data, triangles, source_triangles, notes=notes)
