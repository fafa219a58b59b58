"""Checks that need only a segment's manifest."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from meshlod.precomputed.info import Info
from meshlod.precomputed.lookup import Node
from meshlod.precomputed.manifest import Manifest
from meshlod.verify.findings import Finding

_MOST_LEVELS = 31  # the viewer computes `1 << level` in 32 bits
# Normals are kept in 8 bits on the lattice, and stretched with the cell.
_COARSE_SHADING_ASPECT = 4
_WRONG_SHADING_ASPECT = 32


def check_grid(manifest: Manifest) -> Iterator[Finding]:
    """With any of these findings, the other checks would mean nothing."""
    if not 0 < manifest.levels <= _MOST_LEVELS:
        yield Finding("grid", f"the manifest has {manifest.levels:,} levels, expected 1 to {_MOST_LEVELS}")
    for name in ("chunk_shape", "grid_origin", "vertex_offsets"):
        if not np.isfinite(getattr(manifest, name)).all():
            yield Finding("grid", f"{name} holds a NaN or an infinity")
    if (manifest.chunk_shape <= 0).any():
        yield Finding("grid", f"chunk_shape is {manifest.chunk_shape.tolist()}, but must be above 0")


def check_cell_shape(manifest: Manifest, info: Info) -> Iterator[Finding]:
    sides = np.linalg.norm(info.matrix[:, :3], axis=0) * manifest.chunk_shape
    if sides.min() > 0 and (aspect := sides.max() / sides.min()) > _COARSE_SHADING_ASPECT:
        message = f"cells are {aspect:.3g} times as long as wide, which distorts the shading"
        yield Finding("cell-shape", message, warning=bool(aspect <= _WRONG_SHADING_ASPECT))


def check_scales(manifest: Manifest) -> Iterator[Finding]:
    finer = 0.0
    for lod, scale in enumerate(manifest.lod_scales.tolist()):
        if not 0 < scale < math.inf:
            yield Finding("lod-scale", f"its scale is {scale:g}, but must be a length above 0", level=lod)
            continue
        if scale < finer:
            yield Finding("lod-scale", f"its scale {scale:g} is below the finer level's {finer:g}", level=lod)
        finer = scale


def check_order(manifest: Manifest) -> Iterator[Finding]:
    for lod, positions in enumerate(manifest.fragment_positions):
        for before, node in pairwise(nodes_of(positions)):
            if not _precedes(before, node):
                problem = (
                    "is listed twice" if before == node else f"is listed after {before}, against Z-order"
                )
                yield Finding("z-order", problem, level=lod, node=node)


def check_parents(manifest: Manifest) -> Iterator[Finding]:
    for lod, (children, parents) in enumerate(pairwise(manifest.fragment_positions)):
        listed = set(nodes_of(parents))
        for node, parent in zip(nodes_of(children), nodes_of(children >> 1), strict=True):
            if parent not in listed:
                message = f"is never drawn: its parent {parent} is not listed"
                yield Finding("missing-parent", message, level=lod, node=node)


def nodes_of(positions: np.ndarray) -> list[Node]:
    return [(x, y, z) for x, y, z in positions.tolist()]


def _precedes(a: Node, b: Node) -> bool:
    """In Z-order the axis with the highest differing bit decides; z outranks y, and y outranks x."""
    axis = max(range(3), key=lambda axis: ((a[axis] ^ b[axis]).bit_length(), axis))
    return a[axis] < b[axis]
