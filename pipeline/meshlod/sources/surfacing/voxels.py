"""The surface around a set of voxels, found by sorting rather than on a grid."""

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.surfacing.limits import MAX_VOXEL_EXTENT, check_generated


def voxel_surface(voxels: np.ndarray, size: np.ndarray) -> Mesh:
    """Every exposed face of (n, 3) integer voxels, whose centres are at index times `size`."""
    low = voxels.min(axis=0).astype(np.int64)
    extent = voxels.max(axis=0) - low + 1
    if extent.max() > MAX_VOXEL_EXTENT:
        raise InputError(
            f"the voxels span {' x '.join(map(str, extent))}, above the limit of {MAX_VOXEL_EXTENT:,} a side"
        )
    # One spare place on each axis holds the far corners, and keeps a row's end from the next row's start.
    shape = tuple((extent + 1).tolist())
    strides = (shape[1] * shape[2], shape[2], 1)
    keys = np.unique(np.ravel_multi_index(tuple((voxels - low).T), shape))

    exposed = {}
    for axis in range(3):
        for direction in (-1, 1):
            neighbours = keys + direction * strides[axis]
            found = keys[np.searchsorted(keys, neighbours).clip(max=len(keys) - 1)]
            exposed[axis, direction] = keys[found != neighbours]
    check_generated(2 * sum(map(len, exposed.values())), "the voxels", "split them into several steps")

    quads = []
    for (axis, direction), owners in exposed.items():
        u, v = strides[(axis + 1) % 3], strides[(axis + 2) % 3]
        outline = np.array([0, u, u + v, v])[::direction] + (direction > 0) * strides[axis]
        quads.append(owners[:, None] + outline)
    corners, index = np.unique(np.concatenate(quads), return_inverse=True)
    faces = index.astype(np.int32).reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return Mesh((np.stack(np.unravel_index(corners, shape), axis=1) + low - 0.5) * size, faces)
