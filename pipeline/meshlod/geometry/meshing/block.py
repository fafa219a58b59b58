"""Mesh every label in one block of a volume."""

import numpy as np

from meshlod.geometry.meshing.corners import Corners, corners_by_label, link_corners
from meshlod.geometry.meshing.nets import build_net, split_quads
from meshlod.geometry.meshing.options import HALO, MeshingOptions, Piece, Triple
from meshlod.geometry.meshing.piece import Patch, encode_patch
from meshlod.geometry.meshing.smoothing import smooth_offsets, snap_offsets
from meshlod.geometry.weld import renumber

_LONGEST_SIDE = 2**15 - 1


def mesh_block(
    labels: np.ndarray,
    low: Triple,
    high: Triple,
    options: MeshingOptions,
    wanted: np.ndarray | None = None,
    bounds: tuple[Triple, Triple] | None = None,
) -> list[Piece]:
    """A piece for each label that has voxels from `low` up to `high`, by ascending id.

    `labels` is an (x, y, z) array that reaches `HALO` voxels further on every side, with zeros outside the
    volume. A face belongs to the block that has its labelled voxel, and a piece depends on no other label.
    `wanted` is a sorted array of the ids to mesh. `bounds` is the whole volume's low and high corner:
    where those planes cut a label, the cut stays flat.
    """
    origin = np.array(low, np.int64) - HALO
    if labels.shape != tuple(high - origin + HALO) or max(labels.shape) > _LONGEST_SIDE:
        raise ValueError(f"{labels.shape} voxels do not suit the block from {low} to {high} with its halo")
    planes = np.full((2, 3), -1) if bounds is None else np.array(bounds, np.int64) - origin
    pieces = []
    for label, voxels, corners in corners_by_label(labels, wanted):
        patch = _mesh_label(corners, labels.shape, origin, planes, options)
        pieces.append(Piece(label, voxels, len(patch.faces), encode_patch(patch)))
    return pieces


def _mesh_label(
    corners: Corners, shape: tuple[int, ...], origin: np.ndarray, planes: np.ndarray, options: MeshingOptions
) -> Patch:
    links = link_corners(corners.at)
    net = build_net(corners, links, shape)
    at = corners.at.take(net.corner_of, axis=0)
    pins = np.packbits((at == planes[0]) | (at == planes[1]), axis=1, bitorder="little").reshape(-1)
    points, error = at * np.int64(options.steps), 0.0
    if options.smooth:
        offsets, error = snap_offsets(smooth_offsets(at, net.quads, pins), options.reach, options.steps)
        points += offsets
    faces, on_seam = split_quads(net.quads, net.owned, points)
    used = renumber(faces, np.full(len(points), -1, np.int32))
    rows = np.flatnonzero(on_seam[used])
    shared = used[rows]
    seams = np.column_stack([rows, at[shared] + origin, net.sheets[shared], pins[shared]])
    return Patch(
        points[used] + origin * options.steps, faces, error, seams, np.empty((0, 4)), np.empty((0, 2))
    )
