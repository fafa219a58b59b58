"""Mesh every label in one block of a volume."""

from itertools import pairwise

import numpy as np

from meshlod.geometry.meshing.corners import LONGEST_SIDE, Corners, find_corners
from meshlod.geometry.meshing.options import HALO, BlockPieces, MeshingOptions, Triple
from meshlod.geometry.meshing.patching import patch_labels
from meshlod.geometry.meshing.piece import encode_patches

_BATCH_CORNERS, _BATCH_VOXELS = 30_000, 2**21
"""Labels are meshed together until they have this many corners, or this many voxels in their boxes."""


def mesh_labels(
    labels: np.ndarray,
    low: Triple,
    high: Triple,
    options: MeshingOptions,
    wanted: np.ndarray | None = None,
    bounds: tuple[Triple, Triple] | None = None,
) -> BlockPieces:
    """A piece for each label that has voxels from `low` up to `high`, by ascending id.

    `labels` is an (x, y, z) array that reaches `HALO` voxels further on every side, with zeros outside the
    volume. A face belongs to the block that has its labelled voxel, and a piece depends neither on its id nor
    on other labels. `wanted` is an array of the ids to mesh. `bounds` is the whole volume's low and high
    corner: where those planes cut a label, the cut stays flat.
    """
    origin = np.array(low, np.int64) - HALO
    if labels.shape != tuple(high - origin + HALO) or max(labels.shape) > LONGEST_SIDE:
        raise ValueError(f"{labels.shape} voxels do not suit the block from {low} to {high} with its halo")
    planes = np.full((2, 3), -1) if bounds is None else np.array(bounds, np.int64) - origin
    ids, voxels, corners = find_corners(labels, wanted)
    pieces, triangles = [], np.empty(len(ids), np.int64)
    for first, end in pairwise(_batch_starts(corners)):
        patches = patch_labels(corners.of_labels(first, end), origin, planes, options)
        pieces += encode_patches(patches)
        triangles[first:end] = patches.counts[0]
    return BlockPieces(ids, voxels, triangles, np.fromiter(map(len, pieces), np.int64), b"".join(pieces))


def _batch_starts(corners: Corners) -> list[int]:
    """Each batch's first label, and then the number of labels."""
    loads = np.maximum(
        np.diff(corners.starts) / _BATCH_CORNERS, corners.boxes[:, 3:].prod(axis=1) / _BATCH_VOXELS
    )
    return [*np.flatnonzero(np.diff(np.floor(loads.cumsum()), prepend=-1)).tolist(), len(loads)]
