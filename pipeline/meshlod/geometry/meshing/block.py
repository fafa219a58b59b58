"""Mesh every label in one block of a volume."""

import numpy as np

from meshlod.geometry.meshing.bands import covers_in_band, near_seams, touching
from meshlod.geometry.meshing.corners import Corners, corners_by_label, link_corners
from meshlod.geometry.meshing.nets import build_net, first_covers, split_quads
from meshlod.geometry.meshing.options import HALO, BlockPieces, MeshingOptions, Piece, Triple
from meshlod.geometry.meshing.piece import Patch, encode_patch
from meshlod.geometry.meshing.simplifying import Proved, Voxels, simplify
from meshlod.geometry.meshing.smoothing import move_vertices, pin_to_planes, smooth_offsets
from meshlod.geometry.weld import renumber

_LONGEST_SIDE = 2**15 - 1
_SPECK = 48
"""Triangles. With fewer, simplifying would save a few bytes and spoil the shape."""


def mesh_labels(
    labels: np.ndarray,
    low: Triple,
    high: Triple,
    options: MeshingOptions,
    wanted: np.ndarray | None = None,
    bounds: tuple[Triple, Triple] | None = None,
) -> BlockPieces:
    """The pieces of `mesh_block`, as columns."""
    pieces = mesh_block(labels, low, high, options, wanted, bounds)
    counts = np.array([(piece.voxels, piece.triangles, len(piece.data)) for piece in pieces], np.int64)
    ids, data = np.array([piece.id for piece in pieces], np.uint64), b"".join(piece.data for piece in pieces)
    voxels, triangles, sizes = counts.reshape(-1, 3).T.copy()
    return BlockPieces(ids, voxels, triangles, sizes, data)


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
    pins = pin_to_planes(at, planes)
    offsets = smooth_offsets(at, net.quads, pins) if options.smooth else np.zeros(at.shape)
    points, moved_far, error = move_vertices(at, offsets, options.reach, options.steps)
    faces, on_seam = split_quads(net.quads, net.owned, points)
    stars, covers = np.empty(0, np.int64), np.empty((0, 2), np.int64)
    loose = np.zeros(len(points), np.bool_)
    if options.simplifies and (len(faces) > _SPECK or on_seam.any()):
        start = Proved(points, faces, first_covers(faces), error)
        voxels = Voxels(corners.at, links, net.corner_of, net.masks)
        points, faces, covers, error = simplify(start, voxels, ~on_seam, pins, moved_far, options, dense=True)
        loose = near_seams(faces, on_seam)
        stars, covers = covers_in_band(touching(faces, loose), covers, len(points))
    used = renumber(faces, np.full(len(points), -1, np.int32))
    points, seam_rows, loose_rows = (
        points.take(used, axis=0),
        np.flatnonzero(on_seam[used]),
        np.flatnonzero(loose[used]),
    )
    shared = used[seam_rows]
    return Patch(
        points + origin * options.steps,
        faces,
        error,
        np.column_stack([seam_rows, at[shared] + origin, net.sheets[shared]]),
        np.column_stack(
            [loose_rows, pin_to_planes(points[loose_rows].astype(np.int32), planes * options.steps)]
        ),
        np.column_stack([at[stars] + origin, net.masks[stars]]),
        covers,
    )
