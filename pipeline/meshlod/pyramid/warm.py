"""Call each of the pyramid's kernels on a tiny mesh. The steps can compile side by side, costliest first."""

import numpy as np

from meshlod.geometry.creases import Scales
from meshlod.geometry.divide import divide
from meshlod.geometry.measure.distance import distance_between
from meshlod.geometry.measure.gaps import survey_gaps
from meshlod.geometry.measure.tree import Tree, build_tree
from meshlod.geometry.order import sort_mesh
from meshlod.geometry.rims import add_rims
from meshlod.geometry.simplify.bends import typical_bend
from meshlod.geometry.simplify.borders import border_of
from meshlod.geometry.simplify.decimate import decimate
from meshlod.geometry.simplify.flats import merge_flats
from meshlod.mesh import Mesh
from meshlod.meshes import Meshes
from meshlod.precomputed.draco import self_test
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.small import small_pyramids


def warm_measuring() -> None:
    tree, _ = _tree(_sheet())
    distance_between(tree, tree, 1.0, np.inf)


def warm_simplifying() -> None:
    tree, keys = _tree(merge_flats(_sheet()))
    decimate(tree.mesh, keys, border_of(tree, np.empty((0, 3))), 0.2)
    typical_bend(tree)


def warm_storing() -> None:
    self_test()
    wedge = Mesh(np.eye(4, 3), np.array([[0, 1, 2], [0, 3, 1]], np.int32))
    add_rims(wedge, Scales(1e-6, 1e-6, 0.0), step=1e-6, slack=1e-6, most=64)
    small_pyramids(Meshes.of([wedge]), PyramidOptions(), np.ones(1), 1.0)
    pyramid_of(_sheet(), PyramidOptions(levels=1))
    divide(_sheet(), 64)


def warm_repairing() -> None:
    tree, _ = _tree(_sheet())
    survey_gaps(tree, tree, 1.0, np.inf)
    # A speck that the decimator loses and the lattice collapses.
    speck = Mesh(np.eye(3) * 1e-3 + 30, np.array([[0, 1, 2], [0, 2, 1]]))
    pyramid_of(Mesh.concatenate([_sheet(), speck]), PyramidOptions(bits=10, levels=2))


def _sheet() -> Mesh:
    x, y = np.mgrid[:8, :8].reshape(2, -1)
    corners = np.flatnonzero((x < 7) & (y < 7))[:, None]
    faces = np.add(corners, [0, 8, 9, 0, 9, 1], dtype=np.int32).reshape(-1, 3)
    return Mesh(np.stack([x, y, np.sin(x * y)], axis=1), faces)


def _tree(mesh: Mesh) -> tuple[Tree, np.ndarray]:
    mesh, keys = sort_mesh(mesh)
    return build_tree(mesh, keys), keys
