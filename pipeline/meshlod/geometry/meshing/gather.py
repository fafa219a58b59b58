"""Join the pieces of one label into a closed surface."""

from collections.abc import Sequence

import numpy as np

from meshlod.geometry.meshing.options import Gathered, MeshingOptions
from meshlod.geometry.meshing.piece import decode_patch
from meshlod.geometry.weld import compact, first_equal
from meshlod.mesh import Mesh


def gather(pieces: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """Weld all of a label's pieces, given in the order of their blocks, and simplify the seams."""
    patches = [decode_patch(data) for data in pieces]
    mesh = Mesh.concatenate([Mesh(patch.points, patch.faces) for patch in patches])
    starts = np.cumsum([0, *(len(patch.points) for patch in patches)])
    rows = np.concatenate([patch.seams[:, 0] + start for patch, start in zip(patches, starts, strict=False)])
    keys = np.concatenate([patch.seams[:, 1:5] for patch in patches])
    names = np.column_stack([keys[:, :2], 4 * keys[:, 2] + keys[:, 3]])
    same = np.arange(len(mesh.vertices), dtype=np.int32)
    same[rows] = rows[first_equal(np.ascontiguousarray(names))]
    mesh = compact(mesh.vertices / options.steps, same[mesh.faces])
    return Gathered(mesh, max(patch.error for patch in patches) * options.reach)
