"""Call each of the kernels that verifying needs on a tiny input. The steps can compile side by side."""

import numpy as np

from meshlod.geometry.weld import weld
from meshlod.mesh import Mesh
from meshlod.verify.distance import Swatch, largest_distance
from meshlod.verify.voxel_distance import from_triangles

_TRIANGLE = Mesh(np.eye(3), np.array([[0, 1, 2]], np.int32))


def warm_voxels() -> None:
    region = np.array([[0.0] * 3, [2.0] * 3])
    from_triangles(_TRIANGLE, np.ones((2, 2, 2), np.uint64), np.zeros(3), 1, region, np.ones(3), 2.0)


def warm_surfaces() -> None:
    surface = [Swatch.held(weld(_TRIANGLE))]
    largest_distance(surface, surface)
