"""From a segment's pieces to its surface: join the faces, smooth, simplify, and round.

Every point of the surface stands for a point of the voxels' faces, and the reverse. Each step keeps a bound
on how far the two are apart, which is the error that is declared.
"""

from collections.abc import Sequence

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.distinct import keep_distinct
from meshlod.geometry.meshing.options import Gathered, MeshingOptions
from meshlod.geometry.meshing.smooth.collapsing import collapse_edges
from meshlod.geometry.meshing.smooth.fabric import LOCKED
from meshlod.geometry.meshing.smooth.fairing import fair, reach_of
from meshlod.geometry.meshing.smooth.merging import Tolerances
from meshlod.geometry.meshing.smooth.net import build_net
from meshlod.geometry.meshing.smooth.pieces import read_skin
from meshlod.geometry.meshing.smooth.triangles import triangulate
from meshlod.geometry.meshing.smooth.volume import freedom_of, match_volume, voxels_within
from meshlod.geometry.weld import renumber
from meshlod.mesh import Mesh

_SMOOTHING_SHARE = 0.97
"""Of the error. Few vertices go so far, and simplifying uses what the others leave."""
_MOST_SHIFT = 1.5
"""In voxels. However large the error, a vertex that went further would fold the surface."""
_LEAST_BOUND = 0.78
"""Of the furthest shift. Simplifying extrapolates the vertices' bounds, so it does best if most are equal."""
_DEVIATION, _BEND = 0.16, 0.11
"""As in `Tolerances`, the first in voxels. Under these, facets do not show."""
_SMALL, _LEAST_SHARE = 20_000, 0.3
"""An object of fewer triangles is seen from nearer, and gets tolerances down to this share."""
_STEPS = 32
"""Rounding to so many steps in a voxel saves bytes. With fewer, it would show in the shading."""


def smooth_surface(own: Sequence[bytes], around: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """The surface of the pieces `own`, which meets the surfaces that are made of those `around`."""
    voxel = np.array(options.voxel_shape)
    skin = read_skin(own, around, reach_of(options))
    if not skin.own.any():
        return Gathered(Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32)), np.zeros(3))
    steps = _lattice_steps(options.reach, voxel)
    room = options.reach * (1 - _share(steps / 2, options.reach))
    limits = np.minimum(_SMOOTHING_SHARE * room, _MOST_SHIFT)
    net = build_net(skin)
    origin, drape = net.origin, triangulate(net, fair(net, limits, options), voxel, limits)
    match_volume(drape, voxels_within(skin), freedom_of(net, len(drape.pins)), limits, steps)
    del net
    points = np.empty((len(drape.pins), 4))
    _place(
        drape.corners,
        drape.offsets,
        voxel,
        room,
        _LEAST_BOUND * (limits / room).min(),
        points,
    )
    size, (x, y, z) = round(float(voxel.prod()) ** (1 / 3), 3), (1 / (room * voxel)).tolist()
    share = min(max(np.sqrt(len(drape.faces) / _SMALL), _LEAST_SHARE), 1.0)
    faces = collapse_edges(
        drape, points, Tolerances(size, share * _DEVIATION * size, share * _BEND, (x, y, z))
    )
    used = renumber(faces, np.full(len(points), -1, np.int32))
    points, locked = points.take(used, axis=0), drape.pins[used] >= LOCKED
    exact, border = points[:, :3] / voxel, used[locked]
    lattice = np.rint(exact / steps).astype(np.int64)
    # Scaling there and back would make a border's last bits depend on the origin.
    lattice[locked] = drape.corners[border] / steps + np.rint(drape.offsets[border, :3] / steps)
    keep_distinct(lattice, exact / steps, lambda rows: locked[rows, None])
    vertices = lattice * steps
    error = points[:, 3] * (room / options.reach)[0] + _share(vertices - exact, options.reach)
    return Gathered(Mesh(vertices + origin, faces), error.max() * options.reach)


def _lattice_steps(reach: np.ndarray, voxel: np.ndarray) -> np.ndarray:
    """(3,) powers of two, in voxels, that are small beside the error and about as long on each axis."""
    return np.ldexp(0.5, np.frexp(np.minimum(1.04 * reach, 1.5 / voxel) / _STEPS)[1])


def _share(moves: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """How much of an ellipsoid's radius each move takes."""
    x, y, z = (moves / radii).T
    return np.sqrt(x * x + y * y + z * z)


@compiled
def _place(
    corners: np.ndarray,
    offsets: np.ndarray,
    voxel: np.ndarray,
    room: np.ndarray,
    least: float,
    points: np.ndarray,
) -> None:
    """Fill `Fabric.points`, with bounds as shares of the `room`."""
    for row in range(len(points)):
        squared = 0.0
        for axis in range(3):
            points[row, axis] = (corners[row, axis] + offsets[row, axis]) * voxel[axis]
            squared += (offsets[row, axis] / room[axis]) ** 2
        points[row, 3] = max(np.sqrt(squared), least)
