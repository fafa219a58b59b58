"""A level as one mesh on its integer lattice, where a point is `node * (2**bits - 1) + position`."""

import math
from collections.abc import Iterable

import numpy as np

from meshlod.errors import DatasetError
from meshlod.mesh import Mesh
from meshlod.precomputed.info import Info
from meshlod.precomputed.lookup import Node
from meshlod.precomputed.manifest import Manifest


def join_fragments(fragments: Iterable[tuple[Node, Mesh]], bits: int) -> Mesh:
    """Merge the points that fragments share, exactly, and drop the triangles that collapse."""
    top = 2**bits - 1
    placed = [Mesh(integer_positions(mesh) + np.multiply(node, top), mesh.faces) for node, mesh in fragments]
    if not sum(len(mesh.faces) for mesh in placed):
        return Mesh(np.empty((0, 3), np.int64), np.empty((0, 3), np.int32))
    whole = Mesh.concatenate(placed)
    first, merged = _distinct_rows(whole.vertices)
    faces = merged.astype(np.int32)[whole.faces]
    a, b, c = faces.T
    return Mesh(whole.vertices[first], faces[(a != b) & (b != c) & (c != a)])


def integer_positions(fragment: Mesh) -> np.ndarray:
    """(n, 3) int64 lattice positions of a fragment, whose vertices may be whole floats."""
    points = fragment.vertices
    if points.dtype.kind == "f":
        points = np.rint(np.nan_to_num(points, nan=-1).clip(-(2**31), 2**31))
    return points.astype(np.int64)


def in_world(lattice: Mesh, info: Info, manifest: Manifest, lod: int) -> Mesh:
    """The same level in nanometres."""
    step = manifest.chunk_shape.astype(np.float64) * np.exp2(lod) / (2**info.vertex_quantization_bits - 1)
    origin = manifest.grid_origin.astype(np.float64) + manifest.vertex_offsets[lod]
    if not np.isfinite([step, origin]).all():
        raise DatasetError("the manifest's grid holds a NaN or an infinity")
    return Mesh(lattice.vertices * step + origin, lattice.faces).transformed(info.matrix)


def _distinct_rows(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each distinct point, and each row's place among those."""
    low = points.min(axis=0)
    shape = (points.max(axis=0) - low + 1).tolist()
    if math.prod(shape) < 2**63:
        keys = np.ravel_multi_index(tuple((points - low).T), shape)
        _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    else:
        _, first, merged = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return first, merged.ravel()
