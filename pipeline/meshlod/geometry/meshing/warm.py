"""Steps that call every kernel of the compact mesher, so that they can be compiled side by side."""

import numpy as np

from meshlod.geometry.meshing.block import mesh_labels
from meshlod.geometry.meshing.decimation import decimate
from meshlod.geometry.meshing.gather import gather
from meshlod.geometry.meshing.halfedges import HalfEdges, build_surface
from meshlod.geometry.meshing.neighbourhoods import NO_NEIGHBOURHOODS
from meshlod.geometry.meshing.options import HALO, MeshingOptions
from meshlod.geometry.meshing.placing import VertexRules
from meshlod.geometry.meshing.refining import refine
from meshlod.geometry.meshing.scaffold import NO_SCAFFOLD, VoxelFaces
from meshlod.geometry.meshing.stars import Stars


def warm_proving() -> None:
    surface, stars, rules = _one_triangle()
    refine(surface, VoxelFaces(stars, NO_SCAFFOLD, NO_NEIGHBOURHOODS), rules, np.flatnonzero)


def warm_up() -> None:
    """Mesh a box that spans two blocks. This also reaches the kernels of the other steps, but last."""
    labels, options = np.pad(np.ones((8, 4, 4), np.uint8), HALO), MeshingOptions()
    halves = [mesh_labels(labels[x : x + 4 + 2 * HALO], (x, 0, 0), (x + 4, 4, 4), options) for x in (0, 4)]
    gather([pieces.data for pieces in halves], options)


def warm_collapsing() -> None:
    surface, stars, rules = _one_triangle()
    decimate(surface, stars, NO_SCAFFOLD, rules)


def _one_triangle() -> tuple[HalfEdges, Stars, VertexRules]:
    surface = build_surface(np.eye(3), np.eye(3), np.array([[0, 1, 2]]), np.zeros(3, np.bool_))
    masks, homes, watched = (np.zeros(0, kind) for kind in (np.uint16, np.uint32, np.bool_))
    stars = Stars(np.zeros((0, 3), np.int32), masks, homes, watched, (1.0, 1.0, 1.0))
    return surface, stars, VertexRules(np.zeros(3, np.uint8), (1.0, 1.0, 1.0), 0, np.inf)
