"""Load or compile the smooth mesher's loops, in steps that can run side by side."""

import numpy as np

from meshlod.geometry.meshing.options import HALO, MeshingOptions
from meshlod.geometry.meshing.smooth.pieces import list_faces
from meshlod.geometry.meshing.smooth.surface import smooth_surface


def warm_surface() -> None:
    piece = list_faces(np.pad(np.ones((64, 64, 1), np.uint8), HALO), (0, 0, 0), (64, 64, 1), None, None).data
    smooth_surface([piece], (), MeshingOptions(voxel_shape=(1.0, 1.0, 2.0)))
