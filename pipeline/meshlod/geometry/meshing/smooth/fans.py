"""The few quads that need more than two triangles, and so become fans round their centres.

A *neck* is where two voxels are joined by nothing but an edge. Four quads share that edge, which no manifold
allows, so each side of the neck gets a vertex of its own in the middle of it. A *tip* is a side of a lone
voxel, or the end of a thread, which would otherwise stay square.
"""

from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.smooth.net import QuadNet

_NECK = 0.3
"""How far the middle of a neck is moved towards the centre of the empty voxel beside it."""
_CENTRE_OUT, _CORNERS_IN = 0.31, 0.22
"""Of how far a tip's corners stand out from its centre. These turn a cube into a ball of the same volume."""


class Drape(NamedTuple):
    """Triangles whose every point stands for a point of the voxels' faces, and the reverse."""

    corners: np.ndarray
    """(n, 3) the point that each vertex stands for, in voxels."""
    offsets: np.ndarray
    """A field of the steps from there to the vertex."""
    normals: np.ndarray
    """A field of unit normals, in space and not in voxels."""
    pins: np.ndarray
    faces: np.ndarray
    """(m, 3) int32."""


def neck_edges(net: QuadNet) -> np.ndarray:
    """The edges, as 4 * quad + turn, that run between the same two vertices as another."""
    crowded = np.flatnonzero(net.valences > 5)
    rows = np.sort(net.neighbours[crowded], axis=1)
    doubled = np.zeros(len(net.pins), np.bool_)
    doubled[crowded] = (rows[:, 1:] == rows[:, :-1]).any(axis=1)
    if not doubled.any():
        return crowded[:0]
    starts = net.quads.reshape(-1)
    edges = np.flatnonzero(doubled[starts])
    keys = starts[edges].astype(np.int64) << 32 | starts[edges & ~3 | edges + 1 & 3]
    _, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return edges[counts[rows] > 1]


def tip_quads(net: QuadNet) -> np.ndarray:
    """Those whose every vertex has only three quads."""
    quads = np.flatnonzero(net.valences[net.quads[:, 0]] == 3)
    for turn in range(1, 4):
        quads = quads[net.valences[net.quads[quads, turn]] == 3]
    return quads


def with_fans(drape: Drape, net: QuadNet, necks: np.ndarray, tips: np.ndarray, voxel: np.ndarray) -> Drape:
    """Add the triangles of those quads, which the drape lacks."""
    quads = np.union1d(necks // 4, tips)
    rings, fan_of, count = net.quads[quads].astype(np.int64), quads.searchsorted(necks // 4), len(drape.pins)
    hubs = [(array[rings[:, :2]] + array[rings[:, 2:]]).sum(axis=1) / 4 for array in drape[:3]]
    starts, ends = rings[fan_of, necks & 3], rings[fan_of, necks + 1 & 3]
    middles = [(array[starts] + array[ends]) / 2 for array in drape[:3]]
    # The two quads on one side of a neck face the same empty voxel.
    towards = hubs[0][fan_of] + _outward(net.sides[necks // 4]) / 2 - middles[0]
    middles[1][:, :3] += _NECK * towards
    middles[2][:, :3] = towards * 2**0.5
    keys = np.column_stack([np.minimum(starts, ends), np.maximum(starts, ends), 2 * towards]).astype(np.int64)
    _, first, middle_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    between = np.full(rings.shape, -1)
    between[fan_of, necks & 3] = count + len(quads) + middle_of.reshape(-1)
    hub, following = (count + np.arange(len(quads)))[:, None].repeat(4, axis=1), np.roll(rings, -1, axis=1)
    split, own = between >= 0, net.own[quads, None].repeat(4, axis=1)
    fans = [
        np.stack([hub, rings, np.where(split, between, following)], axis=2)[own],
        np.stack([hub, between, following], axis=2)[split & own],
    ]
    corners, offsets, normals = (
        np.concatenate([old, centres, halves[first]])
        for old, centres, halves in zip(drape[:3], hubs, middles, strict=True)
    )
    pins = np.concatenate([drape.pins, np.zeros(len(quads) + len(first), np.uint8)])
    whole = Drape(corners, offsets, normals, pins, np.concatenate([drape.faces, *fans], dtype=np.int32))
    _round_tips(whole, net.quads[tips], count + quads.searchsorted(tips), voxel)
    return whole


def _outward(sides: np.ndarray) -> np.ndarray:
    """(n, 3) the unit normals of these sides of a voxel."""
    return (sides[:, None] >> 1 == np.arange(3)) * ((sides[:, None] & 1) * 2.0 - 1)


def _round_tips(drape: Drape, rings: np.ndarray, hubs: np.ndarray, voxel: np.ndarray) -> None:
    rows = np.column_stack([rings, hubs])
    normals = drape.normals[rows, :3] * voxel
    normals /= np.sqrt((normals**2).sum(axis=2, keepdims=True) + 1e-20)
    spokes = sum(array[rings, :3] - array[hubs, None, :3] for array in (drape.corners, drape.offsets))
    # Below 0 for a hollow, whose normals point to its middle.
    standing = (spokes * normals[:, :4]).sum(axis=2, keepdims=True)
    drape.offsets[rings, :3] -= _CORNERS_IN * standing * normals[:, :4]
    drape.offsets[hubs, :3] += _CENTRE_OUT * standing.mean(axis=1) * normals[:, 4]
