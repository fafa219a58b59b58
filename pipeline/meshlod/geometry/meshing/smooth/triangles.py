"""Cut a smoothed net into triangles that form a manifold."""

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.fans import Drape, neck_edges, tip_quads, with_fans
from meshlod.geometry.meshing.smooth.lanes import inner, load, multiply, normalised, store, subtract
from meshlod.geometry.meshing.smooth.net import QuadNet, area_normals, diagonals

_SHORTNESS = 0.1
"""How much a diagonal's length counts beside its distance from the curved surface."""


def triangulate(net: QuadNet, offsets: np.ndarray, voxel: np.ndarray, limits: np.ndarray) -> Drape:
    """The net's own quads, where a `voxel` has those edges. No offset goes beyond the `limits`."""
    normals, necks, tips = area_normals(net, offsets), neck_edges(net), tip_quads(net)
    plain = net.own.copy()
    plain[necks // 4] = plain[tips] = False
    faces = np.empty((2 * np.count_nonzero(plain), 3), np.int32)
    _split_quads(net, offsets, normals, np.array([[*voxel, 0], [*1 / voxel, 0]], np.float32), plain, faces)
    drape = Drape(net.corners.astype(np.float64), offsets, normals, net.pins, faces)
    if len(necks) or len(tips):
        drape = with_fans(drape, net, necks, tips, voxel)
        drape.offsets[:, :3] /= np.sqrt(
            ((drape.offsets[:, :3] / limits) ** 2).sum(axis=1, keepdims=True).clip(1)
        )
    return drape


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
