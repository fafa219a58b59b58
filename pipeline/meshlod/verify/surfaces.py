"""Checks of whole levels, welded: cracks, and declared errors against real ones."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from meshlod.mesh import Mesh
from meshlod.precomputed.lookup import Node
from meshlod.verify.findings import Finding
from meshlod.verify.octree import nodes_of

# Distances are measured at sample points, so two honest measurements differ somewhat.
ERROR_TOLERANCE = 1.25
_MAX_ERROR_TOLERANCE = 1.1

NO_EDGES = np.empty((0, 3, 3), np.int64)


def open_edges(mesh: Mesh) -> np.ndarray:
    """Rows (start, end, opposite corner) of the edges that an odd number of triangles share."""
    starts, ends = mesh.faces.ravel(), mesh.faces[:, [1, 2, 0]].ravel()
    keys = np.minimum(starts, ends).astype(np.int64) * len(mesh.vertices) + np.maximum(starts, ends)
    ordered = np.sort(keys)
    if not len(keys) % 2 and (ordered[::2] == ordered[1::2]).all():
        return np.empty((0, 3), np.int64)
    distinct, counts = np.unique(ordered, return_counts=True)
    odd = distinct[counts % 2 == 1]
    rows = np.flatnonzero(np.isin(keys, odd))
    rows = rows[np.unique(keys[rows], return_index=True)[1]]
    return np.column_stack([starts[rows], ends[rows], mesh.faces[rows // 3, (rows + 2) % 3]])


def still_open(edges: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The open edges of two surfaces together, from those of each as (k, 3, 3) corners on the lattice."""
    if not len(edges):
        return more
    edges = np.concatenate([edges, more])
    starts, ends = edges[:, 0], edges[:, 1]
    falls = np.sign(starts - ends) @ [4, 2, 1] > 0
    keys = np.where(falls[:, None], np.hstack([ends, starts]), np.hstack([starts, ends]))
    order = np.lexsort(keys.T)
    repeated = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    return edges[order[~(np.append(repeated, False) | np.append(False, repeated))]]


def check_cracks(borders: Mapping[int, np.ndarray], bits: int, source_closed: bool) -> Iterator[Finding]:
    """Every level of a closed surface is closed. `borders` holds each level's open edges."""
    if not source_closed and (0 not in borders or len(borders[0])):
        return
    for lod, edges in borders.items():
        if len(edges):
            centres = edges.sum(axis=1) // (3 * (2**bits - 1))
            for node, count in sorted(Counter(nodes_of(centres)).items()):
                message = (
                    f"open edges: {count:,}, though {'the source' if source_closed else 'level 0'} is closed"
                )
                yield Finding("crack", message, level=lod, node=node)


def check_seams(border: np.ndarray, nodes: Collection[Node], bits: int) -> Iterator[Finding]:
    """With no source to compare: a surface that is open mostly where two fragments meet was torn there."""
    if len(nodes) < 2:
        return
    top = 2**bits - 1
    starts, ends = border[:, 0], border[:, 1]
    on_wall = (starts == ends) & (starts % top == 0)
    walled = on_wall.any(axis=1)
    above = (starts + ends)[walled] // (2 * top)
    sides = zip(nodes_of(above), nodes_of(above - on_wall[walled]), strict=True)
    torn = sum(upper in nodes and lower in nodes for upper, lower in sides)
    if 2 * torn > len(starts):
        message = f"open edges: {len(starts):,}, of which {torn:,} lie where fragments meet; probably cracks"
        yield Finding("seam", message, level=0, warning=True)


def check_extents(boxes: Mapping[int, np.ndarray], errors: Sequence[float]) -> Iterator[Finding]:
    """With no source to compare: the boxes of two levels differ by no more than the sum of their errors."""
    for lod in sorted(boxes)[1:] if 0 in boxes else ():
        shift = float(np.abs(boxes[lod] - boxes[0]).max())
        if errors[lod] > 0 and shift > ERROR_TOLERANCE * (errors[lod] + errors[0]):
            message = (
                f"declares an error of {errors[lod]:.4g} nm, but lies {shift:.4g} nm or more from level 0"
            )
            yield Finding("understated-error", message, level=lod)


def check_errors(measured: Mapping[int, float], errors: Sequence[float]) -> Iterator[Finding]:
    for lod, distance in measured.items():
        if distance > ERROR_TOLERANCE * errors[lod]:
            message = f"declares an error of {errors[lod]:.4g} nm, but lies {distance:.4g} nm from the source"
            yield Finding("understated-error", message, level=lod)


def check_max_error(distance: float, allowed: float, step: float) -> Iterator[Finding]:
    """`step` is the diagonal of level 0's lattice, below which no error can be asked for."""
    if distance > _MAX_ERROR_TOLERANCE * allowed + step:
        message = f"lies {distance:.4g} nm from the source, though max_error is {allowed:.4g} nm"
        yield Finding("max-error", message, level=0)


def check_outward(lattice_volume: float) -> Iterator[Finding]:
    if lattice_volume < 0:
        yield Finding("inside-out", "its triangles face inward", level=0)
