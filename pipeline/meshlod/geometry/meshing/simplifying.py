"""Simplify a surface that is within the error of the voxels' faces, to one that provably still is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.decimation import decimate
from meshlod.geometry.meshing.halfedges import build_surface
from meshlod.geometry.meshing.neighbourhoods import Neighbourhoods
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.meshing.placing import VertexRules
from meshlod.geometry.meshing.refining import refine
from meshlod.geometry.meshing.scaffold import Scaffold, VoxelFaces
from meshlod.geometry.meshing.stars import Stars

_MOST_BULGE = 0.6
"""Among thick sections. The error that they need would otherwise make gems of round shapes."""
_MOST_NUDGES = 4
"""There are none among thick sections, where they would lean on terraces and shrink what is thin."""


class RoughMesh(NamedTuple):
    """Triangles to simplify. Separate surfaces among them come out as each would alone."""

    points: np.ndarray
    """(n, 3) in lattice steps."""
    safe_points: np.ndarray
    """The same vertices, placed so that the triangles are known to be within the error."""
    faces: np.ndarray
    movable: np.ndarray
    pins: np.ndarray
    """For each vertex, a bit for each axis along which it may not move."""
    covers: Callable[[np.ndarray], np.ndarray]
    """The covers that hold at the safe points, for the stars that are marked."""


class Proved(NamedTuple):
    """Triangles, with the evidence that they are within the error."""

    points: np.ndarray
    """(n, 3) int64. Vertices keep their rows, so some are unused."""
    faces: np.ndarray
    """Triangles keep their rows too."""
    alive: np.ndarray
    """Which triangles are left."""
    covers: np.ndarray
    """(c, 2) pairs of a star and a triangle. Each star lies within the error of its triangles."""
    bounds: np.ndarray
    """For each triangle a squared share of the error. A surface's largest holds for all that has moved."""


def simplify(
    draft: RoughMesh,
    stars: Stars,
    scaffold: Scaffold,
    find_near: Callable[[], Neighbourhoods],
    options: MeshingOptions,
) -> Proved:
    """`find_near` is called only when the proof begins, so that what it makes is still in the cache."""
    step = 1 / (options.reach * STEPS)
    points, safe_points = (np.ascontiguousarray(each * step) for each in draft[:2])
    surface = build_surface(points, safe_points, draft.faces, draft.movable)
    rules = VertexRules(
        draft.pins.copy(),
        tuple(step.tolist()),
        0 if options.thick else _MOST_NUDGES,
        _MOST_BULGE if options.thick else np.inf,
    )
    decimate(surface, stars, scaffold, rules)
    covers, bounds = refine(surface, VoxelFaces(stars, scaffold, find_near()), rules, draft.covers)
    faces = surface.origins.view(np.int32).reshape(-1, 4)[:, :3]
    return Proved(np.rint(surface.points / step).astype(np.int64), faces, surface.alive, covers, bounds)
