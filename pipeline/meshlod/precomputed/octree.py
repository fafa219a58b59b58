"""List the nodes that the viewer needs, from the fragments that a pyramid has."""

from collections.abc import Mapping, Sequence

import numpy as np

_AXIS_BITS = np.arange(20)


def list_nodes(octants: Sequence[Mapping[int, int]]) -> list[list[int]]:
    """For each level, the ascending Z-order keys of the nodes to list.

    `octants[lod]` maps each node that has a fragment to a bit for each octant that holds triangles.
    """
    listed = [set(level) for level in octants]
    # The viewer replaces a coarse octant only by a listed child, even an empty one. That child has no
    # triangles of its own, so it needs no children.
    for lod in range(1, len(listed)):
        for node, occupied in octants[lod].items():
            listed[lod - 1].update(node << 3 | child for child in range(8) if occupied >> child & 1)
    # And it reaches a node only through its parent.
    for lod in range(1, len(listed)):
        listed[lod].update(node >> 3 for node in listed[lod - 1])
    return [sorted(level) for level in listed]


def node_positions(keys: Sequence[int]) -> np.ndarray:
    """(n, 3) positions for Z-order keys."""
    if len(keys) == 1 and not keys[0]:  # as in every level of a small mesh
        return np.zeros((1, 3), np.uint32)
    bits = np.array(keys, np.int64)[:, None] >> np.arange(60) & 1
    return (2**_AXIS_BITS @ bits.reshape(-1, 20, 3)).astype(np.uint32)
