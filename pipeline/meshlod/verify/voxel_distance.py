"""Distances between triangles and the faces of a label's voxels. No code is shared with meshing.

Positions are voxel indices. Distances count each axis in its own length, `radii` voxels.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import Point, apart, between, minus, point_at
from meshlod.mesh import Mesh
from meshlod.verify.distance import Swatch, farthest
from meshlod.verify.nearest import KdTree, lower_distances

_MOST_HALVINGS = 60
_FEW_TRIANGLES = 64
"""Trying all of so many is quicker than building a tree."""
_EVERYWHERE = np.array([[-np.inf] * 3 + [np.inf] * 3] * 2)
_TO_CORNERS = np.array([(0, 0, 0), (1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def faces_by_label(labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> dict[int, np.ndarray]:
    """(n, 3) centres of the exposed faces of the voxels from `low` up to `high`, within the array's rim."""
    own = labels[tuple(map(slice, low, high))]
    owners, centres = [], []
    for step in (*np.eye(3, dtype=int), *-np.eye(3, dtype=int)):
        exposed = (own != labels[tuple(map(slice, low + step, high + step))]) & (own != 0)
        owners.append(own[exposed])
        centres.append(np.argwhere(exposed) + (low + 0.5 + step / 2))
    order = np.argsort(every := np.concatenate(owners), kind="stable")
    ids, starts = np.unique(every[order], return_index=True)
    return dict(zip(ids.tolist(), np.split(np.concatenate(centres)[order], starts[1:]), strict=False))


def from_faces(centres: np.ndarray, mesh: Mesh, radii: np.ndarray, most: float) -> float:
    """The largest distance, up to `most`, from the centre or a corner of these faces to the triangles."""
    if not len(centres) or not len(mesh.faces):
        return most if len(centres) else 0.0
    # Along a face's normal its centre is a whole number, so these are its centre and its four corners.
    points = ((centres[:, None] + _TO_CORNERS * (centres % 1)[:, None]) / radii).reshape(-1, 3)
    if len(mesh.faces) > _FEW_TRIANGLES:
        return min(farthest(points, [Swatch.held(Mesh(mesh.vertices / radii, mesh.faces))], 1e-6), most)
    one_leaf = KdTree((mesh.vertices / radii)[mesh.faces].reshape(1, -1, 9), _EVERYWHERE)
    distances, first = np.full(len(points), most), len(_TO_CORNERS)
    # What the first face shows spares most points the search for their nearest triangle.
    lower_distances(points[:first], one_leaf, 0, distances[:first])
    lower_distances(points[first:], one_leaf, distances[:first].max(), distances[first:])
    return float(distances.max())


def from_triangles(
    mesh: Mesh,
    labels: np.ndarray,
    origin: np.ndarray,
    label: int,
    region: np.ndarray,
    radii: np.ndarray,
    most: float,
) -> tuple[float, float]:
    """The largest distance, up to `most`, from the triangles within `region` to the label's faces.

    `labels` starts at `origin`, and `region` is a (2, 3) low and high corner. Also returns how many triangles
    lie in it. One that reaches out of it counts as a fraction, so the counts of regions that tile space add
    up to the number of triangles, provided that each is given the very same coordinates.
    """
    # Samples lie about one voxel or one allowed error apart, whichever is longer.
    longest = 2 * max(float(radii.min()), 1.0)
    corners = np.ascontiguousarray(mesh.vertices[mesh.faces], np.float64)
    start = tuple(origin.astype(float).tolist())
    labels, region = np.ascontiguousarray(labels, np.uint64), np.array(region, np.float64, order="C")
    return _from_triangles(corners, labels, start, np.uint64(label), region, 1 / radii, longest, float(most))


@compiled
def _from_triangles(
    corners: np.ndarray,
    labels: np.ndarray,
    origin: Point,
    label: np.uint64,
    region: np.ndarray,
    scale: np.ndarray,
    longest: float,
    most: float,
) -> tuple[float, float]:
    stack, halvings = np.empty((3 * _MOST_HALVINGS, 3)), np.empty(_MOST_HALVINGS, np.int64)
    worst, count = 1e-6, 0.0
    for face in range(len(corners)):
        a, b, c = point_at(corners[face], 0), point_at(corners[face], 1), point_at(corners[face], 2)
        waiting = depth = 0
        while True:
            if apart(b, c) > max(apart(a, b), apart(c, a)):
                a, b, c = b, c, a
            elif apart(c, a) > apart(a, b):
                a, b, c = c, a, b
            if _touches(region, a, b, c):
                if apart(a, b) > longest * longest and depth < _MOST_HALVINGS:
                    middle, depth = between(a, b), depth + 1
                    for row, end in enumerate((middle, b, c)):
                        for axis in range(3):
                            stack[3 * waiting + row, axis] = end[axis]
                    halvings[waiting], waiting, b = depth, waiting + 1, middle
                    continue
                centre = between(between(a, b), c)
                if _touches(region, centre, centre, centre):
                    count += 0.5**depth
                for point in (centre, a, b, c):
                    if worst < most and _touches(region, point, point, point):
                        worst = _to_faces(labels, label, minus(point, origin), scale, worst, most)
            if not waiting:
                break
            waiting -= 1
            depth, row = halvings[waiting], 3 * waiting
            a, b, c = point_at(stack, row), point_at(stack, row + 1), point_at(stack, row + 2)
    return worst, count


@helper
def _touches(region: np.ndarray, a: Point, b: Point, c: Point) -> bool:
    """Whether the box around three points does."""
    low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
    high = max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2])
    above = (high[0] >= region[0, 0]) & (high[1] >= region[0, 1]) & (high[2] >= region[0, 2])
    return above & (low[0] < region[1, 0]) & (low[1] < region[1, 1]) & (low[2] < region[1, 2])


@helper
def _to_faces(
    labels: np.ndarray, label: np.uint64, point: Point, scale: np.ndarray, least: float, most: float
) -> float:
    """The distance to the nearest voxel on the other side of the label's faces, from `least` up to `most`."""
    x, y, z = point
    inside = 0 <= x < labels.shape[0] and 0 <= y < labels.shape[1] and 0 <= z < labels.shape[2]
    inside = inside and labels[int(x), int(y), int(z)] == label
    reach = least
    while True:
        best = np.inf
        for i in _around(x, reach / scale[0], labels.shape[0]):
            for j in _around(y, reach / scale[1], labels.shape[1]):
                for k in _around(z, reach / scale[2], labels.shape[2]):
                    if (labels[i, j, k] == label) != inside:
                        across = (_gap(x, i) * scale[0]) ** 2 + (_gap(y, j) * scale[1]) ** 2
                        best = min(best, across + (_gap(z, k) * scale[2]) ** 2)
                        if best <= least * least:
                            return least
        if best <= reach * reach or reach >= most:
            return min(np.sqrt(best), most)
        reach = min(2 * reach, most)


@helper
def _around(at: float, reach: float, size: int) -> range:
    return range(int(min(max(at - reach, 0.0), size)), int(min(max(at + reach + 1, 0.0), size)))


@helper
def _gap(at: float, voxel: int) -> float:
    return max(abs(at - voxel - 0.5) - 0.5, 0.0)
