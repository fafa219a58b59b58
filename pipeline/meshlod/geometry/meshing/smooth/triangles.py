"""Cut a smoothed net into triangles that form a manifold."""

from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.smooth.net import QuadNet


class Triangles(NamedTuple):
    """A surface whose every point stands for a point of the voxels' faces."""

    corners: np.ndarray
    """(3, n) the point of the voxels' faces that each vertex stands for, in voxels."""
    offsets: np.ndarray
    """(3, n) from there to the vertex."""
    pins: np.ndarray
    faces: np.ndarray
    """(m, 3) int32."""


def triangulate(net: QuadNet, offsets: np.ndarray, voxel: np.ndarray) -> Triangles:
    """The net's own quads, each cut along its shorter diagonal, where a `voxel` has those edges."""
    necks = _neck_edges(net)
    plain = net.own.copy()
    plain[necks // 4] = False
    a, b, c, d = net.quads.compress(plain, axis=0).view(np.int32).T
    longer = np.zeros(len(a), np.float32)
    for axis in range(3):
        at = net.corners[axis] + offsets[axis].astype(np.float64)
        longer += voxel[axis] ** 2 * ((at[a] - at[c]) ** 2 - (at[b] - at[d]) ** 2)
    turned = longer > 0
    faces = np.stack([a, b, np.where(turned, d, c), np.where(turned, b, a), c, d], axis=1).reshape(-1, 3)
    whole = Triangles(net.corners.astype(np.float64), offsets, net.pins, faces)
    return _with_necks(whole, net, necks) if len(necks) else whole


def _neck_edges(net: QuadNet) -> np.ndarray:
    """The edges, as 4 * quad + turn, that run between the same two vertices as another."""
    doubled = np.zeros(len(net.pins), np.bool_)
    crowded = np.flatnonzero((net.valences > 5) | (net.pins > 0))
    rows = np.sort(net.neighbours[crowded], axis=1)
    doubled[crowded] = ((rows[:, 1:] == rows[:, :-1]) & (rows[:, 1:] < len(doubled))).any(axis=1)
    if not doubled.any():
        return crowded[:0]
    starts = net.quads.reshape(-1)
    edges = np.flatnonzero(doubled[starts])
    keys = starts[edges].astype(np.int64) << 32 | starts[_next(edges)]
    _, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return edges[counts[rows] > 1]


def _next(edges: np.ndarray) -> np.ndarray:
    return edges & ~3 | edges + 1 & 3


def _with_necks(whole: Triangles, net: QuadNet, necks: np.ndarray) -> Triangles:
    """Open up the necks, where two voxels are joined by nothing but an edge that four quads share.

    Each side of a neck gets a vertex in the middle of that edge, and its quads become fans.
    """
    quads, fan_of = np.unique(necks // 4, return_inverse=True)
    rings = net.quads[quads].astype(np.int64)
    starts, ends = rings[fan_of, necks & 3], rings[fan_of, necks + 1 & 3]
    centres, centre_offsets = (_mean(array[:, rings]) for array in (whole.corners, whole.offsets))
    middles = (whole.corners[:, starts] + whole.corners[:, ends]) / 2
    # The two quads on one side of a neck face the same empty voxel.
    sides = net.sides[necks // 4]
    outward = (sides >> 1 == np.arange(3)[:, None]) * ((sides & 1) - 0.5)
    towards = centres[:, fan_of] + outward - middles
    keys = np.vstack([np.minimum(starts, ends), np.maximum(starts, ends), 2 * towards]).astype(np.int64)
    _, first, middle_of = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    along = (whole.offsets[:, starts] + whole.offsets[:, ends]) / 2
    count = len(whole.pins)
    between = np.full(rings.shape, -1)
    between[fan_of, necks & 3] = count + len(quads) + middle_of.reshape(-1)
    hub, following = (
        np.broadcast_to(count + np.arange(len(quads))[:, None], rings.shape),
        np.roll(rings, -1, 1),
    )
    split, own = between >= 0, net.own[quads, None] | np.zeros(4, np.bool_)
    fans = [
        np.stack([hub, rings, np.where(split, between, following)], axis=2)[own],
        np.stack([hub, between, following], axis=2)[split & own],
    ]
    return Triangles(
        np.hstack([whole.corners, centres, middles[:, first]]),
        np.hstack([whole.offsets, centre_offsets, (along + _NECK * towards)[:, first]]),
        np.concatenate([whole.pins, np.zeros(len(quads) + len(first), np.uint8)]),
        np.concatenate([whole.faces, *fans], dtype=np.int32),
    )


_NECK = 0.4
"""How far the middle of a neck is moved towards the centre of the empty voxel beside it."""


def _mean(rings: np.ndarray) -> np.ndarray:
    return (rings[..., 0] + rings[..., 1] + rings[..., 2] + rings[..., 3]) / 4
