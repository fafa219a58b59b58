"""Weld patches along their seams, and simplify the band of triangles there, for many segments at once."""

from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.bands import largest_in_runs, touching
from meshlod.geometry.meshing.corners import link_corners
from meshlod.geometry.meshing.neighbourhoods import NO_NEIGHBOURHOODS
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.meshing.piece import WHOLE_SHEET, Patches
from meshlod.geometry.meshing.scaffold import build_scaffold
from meshlod.geometry.meshing.simplifying import RoughMesh, simplify
from meshlod.geometry.meshing.stars import Stars
from meshlod.geometry.weld import first_equal, renumber

_BLOCK_OF_MESHER_2 = 128
_AXES = (np.arange(4096)[:, None] & (0xF, 0xF0, 0xF00) > 0).sum(axis=1)
"""By a star's mask, how many axes its faces are normal to. All corners are watched, and half of the edges."""


class JoinedSegments(NamedTuple):
    points: np.ndarray
    """(n, 3) in lattice steps. Some are unused."""
    faces: np.ndarray
    face_starts: np.ndarray
    vertex_starts: np.ndarray
    errors: np.ndarray
    """For each segment, a share of `MeshingOptions.reach`."""


def join_seams(patches: Patches, starts: np.ndarray, options: MeshingOptions) -> JoinedSegments:
    """`starts` has each segment's first piece, and then the number of pieces."""
    firsts = np.pad(patches.counts.cumsum(axis=1), ((0, 0), (1, 0)))[:, starts]
    errors = largest_in_runs(patches.errors, starts)
    joined = JoinedSegments(patches.points, patches.faces, firsts[0].copy(), firsts[1], errors)
    if not len(patches.seams):
        return joined
    same, unfinished = _match(patches.seams, _owners(firsts[2]), len(patches.points))
    joined = joined._replace(faces=same.take(patches.faces))
    movable = np.zeros(len(same), np.bool_)
    movable[patches.loose[:, 0]] = (np.diff(firsts[4]) > 0).repeat(np.diff(firsts[3]))
    movable[unfinished] = False
    return _simplify_band(joined, patches, movable, firsts[4], options) if movable.any() else joined


def _owners(starts: np.ndarray) -> np.ndarray:
    return np.arange(len(starts) - 1).repeat(np.diff(starts))


def _match(seams: np.ndarray, owners: np.ndarray, vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """The vertex that each becomes, and those that also belong to a piece which is not here.

    They are matched by corner and sheet, since two sheets can be smoothed to the same point. An open edge
    would not tell all of the unfinished ones: where voxels touch along an edge, half a fan looks closed.
    """
    rows, x, y, z, sheets = seams.T
    first = first_equal(np.stack([x + (owners << 36), y, 4 * z + (sheets & 3)], axis=1))
    same = np.arange(vertices, dtype=np.int32)
    same[rows] = rows[first]
    # Mesher 2 stored no shares, but away from its blocks' edges a vertex has just two pieces.
    between_two = (seams[:, 1:4] % _BLOCK_OF_MESHER_2 == 0).sum(axis=1) < 2
    shares = np.where(sheets >> 2, sheets >> 2, between_two * (WHOLE_SHEET // 2))
    return same, rows[np.bincount(first, shares)[first] < WHOLE_SHEET]


def _simplify_band(
    joined: JoinedSegments,
    patches: Patches,
    movable: np.ndarray,
    star_starts: np.ndarray,
    options: MeshingOptions,
) -> JoinedSegments:
    """Only loose vertices move, since the pieces hold the voxels' faces for their triangles alone."""
    points, faces, face_starts, vertex_starts, errors = joined
    in_band = touching(faces, movable)
    in_band[patches.covers[:, 1]] = True
    band_rows = np.flatnonzero(in_band)
    band = faces.take(band_rows, axis=0)
    used = renumber(band, np.full(len(points), -1, np.int32))
    covers = np.stack([patches.covers[:, 0], in_band.cumsum()[patches.covers[:, 1]] - 1], axis=1).astype(
        np.uint32
    )
    # Each segment is moved to its own origin, so that rounding does not depend on the others.
    origins, starred = np.zeros((len(errors), 3), np.int64), np.diff(star_starts) > 0
    origins[starred] = np.minimum.reduceat(patches.stars[:, :3], star_starts[:-1][starred])
    at = patches.stars[:, :3] - origins.repeat(np.diff(star_starts), axis=0)
    counts = np.diff(np.searchsorted(used, vertex_starts))
    shifts = origins.repeat(counts, axis=0) * STEPS
    homes, anchors = np.empty(len(at), np.uint32), np.minimum(star_starts[:-1], len(at) - 1).repeat(counts)
    homes[covers[:, 0]] = covers[:, 1]
    anchors[band.take(covers[:, 1], axis=0)] = covers[:, :1]
    masks, voxel = patches.stars[:, 3].astype(np.uint16), tuple((1 / options.reach).tolist())
    stars = Stars(at.astype(np.int32), masks, homes, _AXES[masks] + (at.sum(axis=1) & 1) > 2, voxel)
    scaffold = build_scaffold(stars, *_link_stars(at, star_starts), anchors)
    pins = np.zeros(len(points), np.uint8)
    pins[patches.loose[:, 0]] = patches.loose[:, 1]
    local = points.take(used, axis=0) - shifts
    draft = RoughMesh(
        local, local, band, movable[used], pins[used], lambda marked: covers[marked[covers[:, 0]]]
    )
    proved = simplify(draft, stars, scaffold, lambda: NO_NEIGHBOURHOODS, options)
    points[used], faces[band_rows] = proved.points + shifts, used.take(proved.faces)
    bounds = largest_in_runs(proved.bounds, band_rows.searchsorted(face_starts))
    gone = band_rows[~proved.alive]
    face_starts = face_starts - np.searchsorted(gone, face_starts)
    errors = np.maximum(errors, np.sqrt(bounds))
    return JoinedSegments(points, np.delete(faces, gone, axis=0), face_starts, vertex_starts, errors)


def _link_stars(at: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each star's row among the distinct corners of the segments, and the links between those."""
    along_y = int(at[:, 2].max()) + 2
    along_x = (int(at[:, 1].max()) + 2) * along_y
    keys, owners = at[:, 0] * along_x + at[:, 1] * along_y + at[:, 2], _owners(starts)
    order = np.lexsort((keys, owners))
    keys, rows = keys[order], np.empty(len(keys), np.int64)
    fresh = (np.diff(keys, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0)
    counted = np.concatenate([[0], fresh.cumsum()])
    rows[order] = counted[1:] - 1
    return rows, link_corners(keys[fresh], counted[starts], along_x, along_y)
