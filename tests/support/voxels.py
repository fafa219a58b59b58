"""Mesh a whole array of labels in blocks, as a build does."""

from collections import defaultdict
from itertools import product

import numpy as np

from meshlod.geometry.meshing.block import mesh_block
from meshlod.geometry.meshing.gather import gather
from meshlod.geometry.meshing.options import HALO, MeshingOptions

DEFAULTS = MeshingOptions()


def pieces_of(labels, block, options=DEFAULTS, wanted=None):
    """By id, the pieces in block order."""
    padded, found = np.pad(labels, HALO), defaultdict(list)
    for low in product(*(range(0, size, block) for size in labels.shape)):
        high = tuple(np.minimum(np.add(low, block), labels.shape).tolist())
        window = padded[tuple(slice(a, b + 2 * HALO) for a, b in zip(low, high, strict=True))]
        for piece in mesh_block(window, low, high, options, wanted, ((0, 0, 0), labels.shape)):
            found[piece.id].append(piece)
    return dict(found)


def meshes_of(labels, block, options=DEFAULTS):
    pieces = pieces_of(labels, block, options)
    return {label: gather([piece.data for piece in own], options) for label, own in pieces.items()}
