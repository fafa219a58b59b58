"""Simplify a surface that is within the error of the voxels' faces, to one that provably still is."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.decimation import decimate
from meshlod.geometry.meshing.halfedges import NONE, build_surface
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.geometry.meshing.refining import refine
from meshlod.geometry.meshing.stars import Scaffold, Stars

_ROUGH_SWEEPS, _ROUGH_ERROR = 2, 0.75
"""This many sweeps seldom move the surface by this many voxels."""


class Voxels(NamedTuple):
    """The voxels' faces, as stars."""

    at: np.ndarray
    """(k, 3) the distinct corners, sorted."""
    links: np.ndarray
    corner_of: np.ndarray
    """For each star, its row in `at`."""
    masks: np.ndarray
    """For each star, a bit for each of its faces."""


class Proved(NamedTuple):
    """Triangles, with the evidence that they are within the error."""

    points: np.ndarray
    """(n, 3) in lattice steps. Some may be unused."""
    faces: np.ndarray
    covers: np.ndarray
    """(c, 2) pairs of a star and a triangle. Each star lies within the error of its triangles."""
    error: float
    """As a share of `MeshingOptions.reach`."""


def simplify(
    start: Proved,
    voxels: Voxels,
    movable: np.ndarray,
    pins: np.ndarray,
    watched: np.ndarray,
    options: MeshingOptions,
    *,
    dense: bool,
) -> Proved:
    """Only `movable` vertices merge, and none along the axes set in its `pins`. Vertices keep their rows.

    `watched` marks the stars likeliest to limit a collapse. A `dense` surface has a quad for each face.
    """
    voxel = 1 / options.reach
    step = voxel / options.steps
    surface = build_surface(_scaled(start.points, step), start.faces, movable)
    corners = _scaled(voxels.at, voxel)
    homes, anchors, masks = _relate(start.faces, start.covers, *voxels[2:], len(corners), len(start.points))
    stars = Stars(corners.take(voxels.corner_of, axis=0), voxels.masks, homes)
    scaffold = Scaffold(corners, masks, voxels.links, anchors, tuple(voxel.tolist()))
    rough = _ROUGH_SWEEPS if dense and min(options.max_error) >= _ROUGH_ERROR else 0
    pins, lattice = pins.copy(), tuple(step.tolist())
    decimate(surface, stars, scaffold, watched, pins, lattice, rough)
    covers, bound = refine(surface, stars, scaffold, start.covers, pins, lattice)
    points, faces = _read_out(surface.points, surface.origins, surface.alive, step, covers)
    return Proved(points, faces, covers, max(start.error, bound))


@compiled
def _scaled(points: np.ndarray, factors: np.ndarray) -> np.ndarray:
    scaled = np.empty(points.shape)
    for row in range(len(points)):
        for axis in range(3):
            scaled[row, axis] = points[row, axis] * factors[axis]
    return scaled


@compiled
def _relate(
    faces: np.ndarray,
    covers: np.ndarray,
    corner_of: np.ndarray,
    masks: np.ndarray,
    corners: int,
    vertices: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A triangle near each star, a corner near each vertex, and all the faces at each corner."""
    homes, anchors = np.full(len(masks), NONE, np.uint32), np.zeros(vertices, np.uint32)
    for row in range(len(covers)):
        homes[covers[row, 0]] = covers[row, 1]
    joined = np.zeros(corners, np.uint16)
    for star in range(len(masks)):
        joined[corner_of[star]] |= masks[star]
    for row in range(len(covers)):
        for corner in range(3):
            anchors[np.uint32(faces[covers[row, 1], corner])] = corner_of[covers[row, 0]]
    return homes, anchors, joined


@compiled
def _read_out(
    points: np.ndarray, origins: np.ndarray, alive: np.ndarray, step: np.ndarray, covers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points in lattice steps, and the living triangles. `covers` is renumbered to match."""
    on_lattice = np.empty(points.shape, np.int64)
    for row in range(len(points)):
        for axis in range(3):
            on_lattice[row, axis] = np.rint(points[row, axis] / step[axis])
    faces, numbers, count = np.empty((len(alive), 3), np.int32), np.empty(len(alive), np.uint32), 0
    for face in range(len(alive)):
        if alive[face]:
            for corner in range(3):
                faces[count, corner] = origins[4 * face + corner]
            numbers[face] = count
            count += 1
    for row in range(len(covers)):
        covers[row, 1] = numbers[covers[row, 1]]
    return on_lattice, faces[:count]
