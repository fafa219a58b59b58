"""Splitting a surface by per-vertex labels, and averaging per-vertex values over the parts."""

from collections.abc import Iterator

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.surfacing.curves import lengths


def as_labels(values: np.ndarray) -> np.ndarray:
    """(n, 1) values as (n,) integers. Labels are often stored as floats."""
    if values.shape[1] != 1:
        raise InputError(f"labels need one value each, found {values.shape[1]}")
    labels = values[:, 0]
    if labels.dtype.kind in "iu":
        return labels
    with np.errstate(invalid="ignore"):
        whole = (np.abs(labels) < 2**53) & (np.floor(labels) == labels)
    if not whole.all():
        at = int(np.argmin(whole))
        raise InputError(
            f"labels must be whole numbers, but value {at} is {labels[at]:g} (are these scalars?)"
        )
    return labels.astype(np.int64)


def group_by(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct integer, ascending, with the places that hold it."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def split_by_label(mesh: Mesh, labels: np.ndarray, rest: int | None = None) -> dict[int, Mesh]:
    """Parts that tile the surface, by label. `labels` holds one for each vertex.

    Borders run through the middles of edges. Handing out whole triangles instead would leave saw teeth,
    and would lose a label that holds a lone vertex or a line of them. Three labels meet at a triangle's
    centre, unless one is `rest`, the label of no region: that takes all but the other two corners.
    """
    faces = mesh.faces.astype(np.int64)
    differs = labels[faces] != labels[np.roll(faces, -1, axis=1)]
    kinds = differs.sum(axis=1)
    count = len(mesh.vertices)
    points = mesh.vertices.astype(np.float64)

    def edge_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) * count + np.maximum(a, b)

    cut_edges = np.unique(edge_keys(faces[differs], np.roll(faces, -1, axis=1)[differs]))

    def middle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return count + np.searchsorted(cut_edges, edge_keys(a, b))

    # Each patch starts with a source vertex, whose label it takes.
    patches = [faces[kinds == 0]]
    turn = differs[kinds == 2].argmin(axis=1)[:, None] + np.arange(3)
    a, b, odd = np.take_along_axis(faces[kinds == 2], turn % 3, axis=1).T
    near_a, near_b = middle(a, odd), middle(b, odd)
    patches += [np.c_[a, b, near_b], np.c_[a, near_b, near_a], np.c_[odd, near_a, near_b]]
    triple = faces[kinds == 3]
    if rest is not None:
        rows, corners = np.nonzero(labels[triple] == rest)
        a, b, c = np.take_along_axis(triple[rows], (corners[:, None] + np.arange(3)) % 3, axis=1).T
        ab, bc, ca = middle(a, b), middle(b, c), middle(c, a)
        patches += [np.c_[a, ab, bc], np.c_[a, bc, ca], np.c_[b, bc, ab], np.c_[c, ca, bc]]
        triple = np.delete(triple, rows, axis=0)
    centre = count + len(cut_edges) + np.arange(len(triple))
    for shift in range(3):
        a, b, c = np.roll(triple, shift, axis=1).T
        patches += [np.c_[a, middle(a, b), centre], np.c_[a, centre, middle(c, a)]]

    middles = (points[cut_edges // count] + points[cut_edges % count]) / 2
    points = np.concatenate([points, middles, points[triple].mean(axis=1)])
    faces = np.concatenate(patches)
    return {label: submesh(points, faces[rows]) for label, rows in group_by(labels[faces[:, 0]])}


def submesh(vertices: np.ndarray, faces: np.ndarray) -> Mesh:
    """These triangles, with only the vertices that they use."""
    used, corners = np.unique(faces, return_inverse=True)
    return Mesh(vertices[used], corners.astype(np.int32).reshape(-1, 3))


def vertex_areas(mesh: Mesh) -> np.ndarray:
    """A third of the area of the triangles around each vertex."""
    a, b, c = (mesh.vertices[corner].astype(np.float64) for corner in mesh.faces.T)
    thirds = lengths(np.cross(b - a, c - a)) / 6
    return np.bincount(mesh.faces.reshape(-1).astype(np.int64), np.repeat(thirds, 3), len(mesh.vertices))


def finite_mean(values: np.ndarray, weights: np.ndarray | None = None) -> float | None:
    """None if no finite value has any weight."""
    known = np.abs(values) <= np.finfo(np.float32).max
    weights = np.ones(len(values))[known] if weights is None else weights[known]
    return float((values[known] * weights).sum() / weights.sum()) if weights.any() else None
