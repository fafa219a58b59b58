"""Cut a smoothed net into triangles that form a manifold."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.lanes import inner, load, multiply, normalised, store, subtract
from meshlod.geometry.meshing.smooth.net import ON_BOUNDS, QuadNet, area_normals, diagonals

_SHORTNESS = 0.1
"""How much a diagonal's length counts beside its distance from the curved surface."""
_NECK = 0.3
"""How far the middle of a neck is moved towards the centre of the empty voxel beside it."""


class Sheet(NamedTuple):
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


def triangulate(net: QuadNet, offsets: np.ndarray, voxel: np.ndarray, limits: np.ndarray) -> Sheet:
    """The net's own quads, where a `voxel` has those edges. No offset goes beyond the `limits`."""
    necks, normals, plain = _neck_edges(net), area_normals(net, offsets), net.own.copy()
    plain[necks // 4] = False
    faces = np.empty((2 * np.count_nonzero(plain), 3), np.int32)
    _split_quads(net, offsets, normals, np.array([[*voxel, 0], [*1 / voxel, 0]], np.float32), plain, faces)
    sheet = Sheet(net.corners, offsets, normals, net.pins, faces)
    return _with_necks(sheet, net, necks, limits) if len(necks) else sheet


@compiled
def _split_quads(
    net: QuadNet,
    offsets: np.ndarray,
    normals: np.ndarray,
    voxel: np.ndarray,
    plain: np.ndarray,
    faces: np.ndarray,
) -> None:
    """Along the diagonal that bends less, which keeps a ridge from looking serrated."""
    edges, count = load(voxel, 0), 0
    shortness = np.float32(_SHORTNESS) / max(max(edges[0], edges[1]), edges[2])
    for row in range(len(normals)):
        store(normals, row, normalised(multiply(load(normals, row), load(voxel, 1))))
    for quad in range(len(plain)):
        if plain[quad]:
            a, b, c, d = net.quads[quad, 0], net.quads[quad, 1], net.quads[quad, 2], net.quads[quad, 3]
            one, other = diagonals(net, offsets, quad)
            one, other = multiply(one, edges), multiply(other, edges)
            worse = abs(inner(one, subtract(load(normals, c), load(normals, a))))
            worse -= abs(inner(other, subtract(load(normals, d), load(normals, b))))
            turned = worse + shortness * (inner(one, one) - inner(other, other)) > 0
            faces[count, 0], faces[count, 1], faces[count, 2] = a, b, d if turned else c
            faces[count + 1, 0], faces[count + 1, 1], faces[count + 1, 2] = b if turned else a, c, d
            count += 2


def _neck_edges(net: QuadNet) -> np.ndarray:
    """The edges, as 4 * quad + turn, that run between the same two vertices as another."""
    doubled = net.pins > 0
    crowded = np.flatnonzero(net.valences > 5)
    rows = np.sort(net.neighbours[crowded], axis=1)
    doubled[crowded] |= (rows[:, 1:] == rows[:, :-1]).any(axis=1)
    if not doubled.any():
        return crowded[:0]
    starts = net.quads.reshape(-1)
    edges = np.flatnonzero(doubled[starts])
    keys = starts[edges].astype(np.int64) << 32 | starts[edges & ~3 | edges + 1 & 3]
    _, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return edges[counts[rows] > 1]


def _with_necks(sheet: Sheet, net: QuadNet, necks: np.ndarray, limits: np.ndarray) -> Sheet:
    """Open up the necks, where two voxels are joined by nothing but an edge that four quads share.

    Each side of a neck gets a vertex in the middle of that edge, and its quads become fans.
    """
    quads, fan_of = np.unique(necks // 4, return_inverse=True)
    rings = net.quads[quads].astype(np.int64)
    starts, ends = rings[fan_of, necks & 3], rings[fan_of, necks + 1 & 3]
    hubs = [(array[rings[:, :2]] + array[rings[:, 2:]]).sum(axis=1) / 4 for array in sheet[:3]]
    middles = [(array[starts] + array[ends]) / 2 for array in sheet[:3]]
    # The two quads on one side of a neck face the same empty voxel.
    sides = net.sides[necks // 4, None] % ON_BOUNDS
    towards = hubs[0][fan_of] + (sides >> 1 == np.arange(3)) * ((sides & 1) - 0.5) - middles[0]
    middles[1][:, :3] += _NECK * towards
    middles[1] /= np.sqrt(((middles[1][:, :3] / limits) ** 2).sum(axis=1, keepdims=True).clip(1))
    middles[2][:, :3] = towards * 2**0.5
    keys = np.column_stack([np.minimum(starts, ends), np.maximum(starts, ends), 2 * towards]).astype(np.int64)
    _, first, middle_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    count = len(sheet.pins)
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
        for old, centres, halves in zip(sheet[:3], hubs, middles, strict=True)
    )
    pins = np.concatenate([sheet.pins, np.zeros(len(quads) + len(first), np.uint8)])
    return Sheet(corners, offsets, normals, pins, np.concatenate([sheet.faces, *fans], dtype=np.int32))
