"""Mesh an array of labels with the smooth mesher, and measure what comes out with plain numpy."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshlod.geometry.meshing.meshers import gather, mesh_labels
from meshlod.geometry.meshing.options import HALO, MeshingOptions


def smooth(**settings):
    return MeshingOptions(detail="smooth", **settings)


def smooth_pieces(labels, block):
    """By id, and then by the block's place, the piece."""
    padded, found = np.pad(labels, HALO), defaultdict(dict)
    for low in product(*(range(0, size, block) for size in labels.shape)):
        high = tuple(np.minimum(np.add(low, block), labels.shape).tolist())
        window = padded[tuple(slice(a, b + 2 * HALO) for a, b in zip(low, high, strict=True))]
        made = mesh_labels(window, low, high, smooth(), None, ((0, 0, 0), labels.shape))
        for label, end, size in zip(made.ids.tolist(), made.sizes.cumsum(), made.sizes, strict=True):
            found[label][tuple(at // block for at in low)] = made.data[end - size : end]
    return dict(found)


def smooth_mesh(mask, block=128, **settings):
    return gather(list(smooth_pieces(mask.astype(np.uint8), block)[1].values()), smooth(**settings))


def assert_closed_manifold(vertices, faces):
    """Once equal points are merged, each edge has one triangle either way, and each vertex has one fan."""
    points, rows = np.unique(vertices, axis=0, return_inverse=True)
    faces = rows.reshape(-1)[faces]
    starts, ends = faces.reshape(-1), faces[:, [1, 2, 0]].reshape(-1)
    forward, backward = starts * len(points) + ends, ends * len(points) + starts
    assert (starts != ends).all()
    assert len(np.unique(forward)) == len(forward), "an edge has more than two triangles"
    assert np.array_equal(np.sort(forward), np.sort(backward)), "an edge is open"
    order = np.argsort(forward)
    twins = order[np.searchsorted(forward[order], backward)]
    turned = twins - twins % 3 + (twins + 1) % 3
    fans = connected_components(coo_array((np.ones(len(turned)), (np.arange(len(turned)), turned))))[0]
    assert fans == len(np.unique(faces)), "two fans share a vertex"


def shading_errors(vertices, faces, true_normals):
    """Each triangle's area, and the degrees between the viewer's normal at its centre and the true one."""
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    summed = np.zeros_like(vertices)
    np.add.at(summed, faces.reshape(-1), _unit(normals).repeat(3, axis=0))
    cosines = (_unit(_unit(summed)[faces].mean(axis=1)) * _unit(true_normals(corners.mean(axis=1)))).sum(
        axis=1
    )
    return np.linalg.norm(normals, axis=1) / 2, np.degrees(np.arccos(cosines.clip(-1, 1)))


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-30)
