"""Load the compiled loops before any block is timed or any worker is forked."""

import numpy as np

from meshlod.geometry.meshing.block import mesh_block
from meshlod.geometry.meshing.gather import gather
from meshlod.geometry.meshing.options import HALO, MeshingOptions


def warm_up() -> None:
    """Load or compile every loop that meshing uses, by meshing a box that spans two blocks."""
    labels, options = np.pad(np.ones((8, 4, 4), np.uint8), HALO), MeshingOptions()
    halves = [mesh_block(labels[x : x + 4 + 2 * HALO], (x, 0, 0), (x + 4, 4, 4), options) for x in (0, 4)]
    gather([pieces[0].data for pieces in halves], options)
