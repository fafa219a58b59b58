"""Mesh a whole array of labels in blocks, as a build does."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from meshlod.geometry.meshing.block import mesh_labels
from meshlod.geometry.meshing.gather import gather
from meshlod.geometry.meshing.options import HALO, MeshingOptions
from meshlod.mesh import Mesh

DEFAULTS = MeshingOptions()


class LabelPiece(NamedTuple):
    voxels: int
    triangles: int
    data: bytes


def pieces_of(labels, block, options=DEFAULTS, wanted=None):
    """By id, the pieces in block order."""
    padded, found = np.pad(labels, HALO), defaultdict(list)
    for low in product(*(range(0, size, block) for size in labels.shape)):
        high = tuple(np.minimum(np.add(low, block), labels.shape).tolist())
        window = padded[tuple(slice(a, b + 2 * HALO) for a, b in zip(low, high, strict=True))]
        *columns, data = mesh_labels(window, low, high, options, wanted, ((0, 0, 0), labels.shape))
        for label, voxels, triangles, size in zip(*(column.tolist() for column in columns), strict=True):
            found[label].append(LabelPiece(voxels, triangles, data[:size]))
            data = data[size:]
    return dict(found)


def meshes_of(labels, block, options=DEFAULTS):
    pieces = pieces_of(labels, block, options)
    return {label: gather([piece.data for piece in own], options) for label, own in pieces.items()}


def voxel_faces(mask):
    """Two triangles for each exposed face of a boolean array, facing outward. Shares no code with meshing."""
    padded, units, quads = np.pad(mask, 1).astype(np.int8), np.eye(3, dtype=int), []
    for axis in range(3):
        u, v = units[(axis + 1) % 3], units[(axis + 2) % 3]
        for sign in (1, -1):
            low = np.argwhere(np.diff(padded, axis=axis) == -sign) - 1 + units[axis]
            quads.append(low[:, None] + np.array([0 * u, u, u + v, v])[::sign])
    points, rows = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return Mesh(points.astype(float), rows.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def random_labels(seed, shape, count=3, blur=1.5, noise=0.0):
    """Labels 0 to `count` in winding blobs about `blur` voxels thick. A share `noise` of voxels is random."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.normal(size=(count + 1, *shape)), (0, blur, blur, blur))
    labels = fields.argmax(axis=0)
    return np.where(rng.random(shape) < noise, rng.integers(0, count + 1, shape), labels).astype(np.uint32)
