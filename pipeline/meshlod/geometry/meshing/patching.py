"""From the corners of some labels to their patches: net, smooth, thin out, and keep the band along the seams.

The labels pass through as one mesh, so small ones cost no Python each. Every array stays sorted by label.
"""

import numpy as np

from meshlod.geometry.meshing.bands import covers_in_band, largest_in_runs, near_seams, touching
from meshlod.geometry.meshing.corners import Corners
from meshlod.geometry.meshing.nets import SHEET_FACES, build_net, split_quads
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.meshing.piece import WHOLE_SHEET, Patches
from meshlod.geometry.meshing.smoothing import smooth
from meshlod.geometry.meshing.thinning import FineMesh, thin_out, unthinned
from meshlod.geometry.weld import renumber

_FACE_COUNTS = np.array([mask.bit_count() for mask in range(4096)])
_SHEET_SIZES = SHEET_FACES.sum(axis=1)


def patch_labels(
    corners: Corners, origin: np.ndarray, planes: np.ndarray, options: MeshingOptions
) -> Patches:
    """Corners count from `origin`, and so do the (2, 3) `planes` of the volume's faces."""
    net = build_net(corners, planes)
    moved = smooth(net, options)
    fine = FineMesh(net, moved, *split_quads(net, moved.points))
    points, sources, faces, covers, errors = (
        thin_out(fine, corners, options) if options.simplifies else unthinned(fine)
    )
    errors = np.maximum(errors, largest_in_runs(moved.shares, net.starts))
    on_seam = fine.on_seam.take(sources)
    loose = near_seams(points, faces, on_seam, options) & options.simplifies
    stars, covers = covers_in_band(touching(faces, loose), covers, len(net.at))
    used = renumber(faces, np.full(len(points), -1, np.int32))
    points, sources = points.take(used, axis=0).astype(np.int64), sources.take(used)
    seam_rows, loose_rows = np.flatnonzero(on_seam.take(used)), np.flatnonzero(loose.take(used))
    shared = sources[seam_rows]
    shares = WHOLE_SHEET * _FACE_COUNTS[net.masks[shared]] // _SHEET_SIZES[net.sheets[shared]]
    on_planes = (points[loose_rows, None] == planes * STEPS).any(axis=1)
    owners = sources.take(faces[:, 0]), sources, shared, sources[loose_rows], stars, stars[covers[:, 0]]
    return Patches(
        faces,
        points + origin * STEPS,
        np.column_stack([seam_rows, net.at[shared] + origin, 4 * shares + (net.sheets[shared] & 3)]),
        np.column_stack([loose_rows, on_planes @ (1, 2, 4)]),
        np.column_stack([net.at[stars] + origin, net.masks[stars]]),
        covers,
        np.diff([each.searchsorted(net.starts) for each in owners]),
        np.sqrt(errors),
    )
