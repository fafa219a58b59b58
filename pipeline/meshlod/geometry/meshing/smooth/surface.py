"""From a segment's pieces to its surface: join the faces, smooth, simplify, and round."""

from collections.abc import Sequence

import numpy as np

from meshlod.geometry.meshing.options import Gathered, MeshingOptions
from meshlod.geometry.meshing.smooth.collapsing import LOCKED, Tolerances, collapse_edges
from meshlod.geometry.meshing.smooth.fairing import REACH, fair
from meshlod.geometry.meshing.smooth.net import build_net
from meshlod.geometry.meshing.smooth.pieces import read_skin
from meshlod.geometry.meshing.smooth.rounding import lattice_steps, round_apart
from meshlod.geometry.meshing.smooth.triangles import triangulate
from meshlod.geometry.weld import renumber
from meshlod.mesh import Mesh

_SMOOTHING_SHARE = 0.93
"""Of the error. Simplifying needs the rest."""
_LEAST_BOUND = 0.7
"""Simplifying extrapolates the vertices' bounds, so it does best where they start out equal."""
_MOST_SHIFT = 1.5
"""In voxels. However large the error, a vertex that went further would fold the surface."""
_DEVIATION = 0.08
"""In voxels, for one collapse."""


def smooth_surface(own: Sequence[bytes], around: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """The surface of the pieces `own`, which meets the surfaces that are made of those `around`."""
    skin = read_skin(own, around, REACH)
    if not skin.own.any():
        return Gathered(Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32)), np.zeros(3))
    voxel = np.array(getattr(options, "voxel_shape", (1.0, 1.0, 1.0)))
    steps = lattice_steps(options.reach, voxel)
    rounding = float(np.sqrt(((steps / options.reach) ** 2).sum()))
    room = options.reach * (1 - rounding)
    net = build_net(skin)
    limits = np.minimum(_SMOOTHING_SHARE * room, _MOST_SHIFT)
    corners, offsets, pins, faces = triangulate(net, fair(net, limits), voxel)
    shares = np.sqrt(((offsets / room[:, None]) ** 2).sum(axis=0))
    offsets = offsets / np.maximum(shares, 1)
    points = np.empty((len(pins), 4))
    points[:, :3] = ((corners + offsets) * voxel[:, None]).T
    points[:, 3] = np.clip(shares, _LEAST_BOUND * (limits / room).max(), 1)
    x, y, z = (1 / (room * voxel)).tolist()
    faces = collapse_edges(points, pins, faces, Tolerances(_DEVIATION * voxel.prod() ** (1 / 3), (x, y, z)))
    used = renumber(faces, np.full(len(pins), -1, np.int32))
    vertices, locked = points[used, :3] / voxel, pins[used] >= LOCKED
    # Scaling there and back would make a border's last bits depend on the origin.
    border = used[locked]
    vertices[locked] = corners.T[border] + np.rint(offsets.T[border] / steps) * steps
    vertices = round_apart(vertices, steps, locked) + net.origin
    return Gathered(Mesh(vertices, faces), points[used, 3].max() * room + rounding * options.reach)
