"""Join the pieces of one label into a closed surface."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meshlod.geometry.meshing.bands import touching
from meshlod.geometry.meshing.corners import link_corners
from meshlod.geometry.meshing.options import Gathered, MeshingOptions
from meshlod.geometry.meshing.piece import Patch, decode_patch
from meshlod.geometry.meshing.simplifying import Proved, Voxels, simplify
from meshlod.geometry.weld import compact, first_equal, renumber
from meshlod.mesh import Mesh
from meshlod.meshes import Meshes


def gather(pieces: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """Weld all of a label's pieces, in any order, and simplify the seams."""
    whole = _weld(_concatenate([decode_patch(data) for data in sorted(pieces)]))
    if len(whole.covers):
        whole = _simplify_seams(whole, options)
    mesh = compact(whole.points, whole.faces)
    return Gathered(Mesh(mesh.vertices / options.steps, mesh.faces), whole.error * options.reach)


def gather_many(
    data: bytes, sizes: np.ndarray, counts: np.ndarray, options: MeshingOptions
) -> tuple[Meshes, np.ndarray]:
    """What `gather` gives for each segment, whose `counts` pieces lie in turn in `data`."""
    pieces = [bytes(data[a:b]) for a, b in pairwise(np.cumsum([0, *map(int, sizes)]))]
    each = [gather(pieces[a:b], options) for a, b in pairwise(np.cumsum([0, *map(int, counts)]))]
    return Meshes.of([one.mesh for one in each]), np.array([one.error for one in each]).reshape(-1, 3)


def _concatenate(patches: list[Patch]) -> Patch:
    vertices = faces = stars = 0
    for patch in patches:
        patch.faces[:] += vertices
        patch.seams[:, 0] += vertices
        patch.loose[:, 0] += vertices
        patch.covers[:] += (stars, faces)
        vertices, faces, stars = (
            vertices + len(patch.points),
            faces + len(patch.faces),
            stars + len(patch.stars),
        )
    points, triangles, errors, *tables = zip(*patches, strict=True)
    return Patch(np.concatenate(points), np.concatenate(triangles), max(errors), *map(np.concatenate, tables))


def _weld(patch: Patch) -> Patch:
    """Seam vertices are matched by corner and sheet, since two sheets can be smoothed to the same point."""
    rows, x, y, z, sheets = patch.seams.T
    same = np.arange(len(patch.points), dtype=np.int32)
    same[rows] = rows[first_equal(np.stack([x, y, 4 * z + sheets], axis=1))]
    return patch._replace(faces=same.take(patch.faces))


def _simplify_seams(patch: Patch, options: MeshingOptions) -> Patch:
    """Work on the band of triangles along the seams. Only loose vertices move, since the pieces hold the
    voxels' faces for their triangles alone.
    """
    movable, pins = np.zeros(len(patch.points), np.bool_), np.zeros(len(patch.points), np.uint8)
    movable[patch.loose[:, 0]], pins[patch.loose[:, 0]] = True, patch.loose[:, 1]
    in_band = touching(patch.faces, movable)
    in_band[patch.covers[:, 1]] = True
    faces = patch.faces.compress(in_band, axis=0)
    used = renumber(faces, np.full(len(patch.points), -1, np.int32))
    origin = patch.stars[:, :3].min(axis=0)
    voxels = _link_stars(patch.stars[:, :3] - origin, patch.stars[:, 3])
    covers = np.stack([patch.covers[:, 0], in_band.cumsum()[patch.covers[:, 1]] - 1], axis=1)
    points = np.ascontiguousarray(patch.points[used] - origin * options.steps)
    start = Proved(points, faces, covers.astype(np.uint32), patch.error)
    band = simplify(
        start, voxels, movable[used], pins[used], np.ones(len(patch.stars), np.bool_), options, dense=False
    )
    patch.points[used] = band.points + origin * options.steps
    faces = np.concatenate([patch.faces.compress(~in_band, axis=0), used[band.faces]])
    return patch._replace(faces=faces, error=band.error)


def _link_stars(at: np.ndarray, masks: np.ndarray) -> Voxels:
    keys = np.ravel_multi_index(tuple(at.T), tuple(at.max(axis=0) + 1))
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    distinct = np.ascontiguousarray(at[first], np.int32)
    return Voxels(distinct, link_corners(distinct), rows.astype(np.uint32), masks.astype(np.uint16))
