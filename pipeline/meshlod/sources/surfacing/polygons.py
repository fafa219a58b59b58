"""Polygons into triangles that keep their winding and every edge of their outline."""

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh

MAX_CONCAVE_CORNERS = 10_000


def triangulate(vertices: np.ndarray, sizes: np.ndarray, indices: np.ndarray) -> Mesh:
    """`indices` holds the corners of one polygon after another, and `sizes` how many each has.

    A polygon of fewer than three corners has no surface, and gives no triangle.
    """
    if sizes.min(initial=0) < 0 or sizes.sum() != len(indices):
        raise InputError(f"the polygons' sizes do not add up to their {len(indices):,} vertex indices")
    if (sizes == 3).all():
        return Mesh(vertices, indices.reshape(-1, 3))
    sizes = sizes.astype(np.int64)
    ends = np.cumsum(sizes)
    outside = (indices < 0) | (indices >= len(vertices))
    if outside.any():
        at = np.argmax(outside)
        raise InputError(
            f"polygon {np.searchsorted(ends, at, 'right')} has a vertex index out of range: "
            f"{indices[at]}, with {len(vertices)} vertices"
        )
    faces = [np.empty((0, 3), np.int32)]
    for size in (np.flatnonzero(np.bincount(sizes)[3:]) + 3).tolist():
        starts = ends[sizes == size] - size
        step = max(1, (1 << 16) // size)
        for first in range(0, len(starts), step):
            rings = indices[starts[first : first + step, None] + np.arange(size)].astype(np.int32)
            with np.errstate(all="ignore"):  # NaN coordinates are reported by Mesh.check
                faces.append(rings if size == 3 else _split(vertices, rings))
    return Mesh(vertices, np.concatenate(faces))


def unstrip(sizes: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The triangles of triangle strips, which are laid out like the polygons of `triangulate`."""
    place = places(sizes)
    last = np.flatnonzero(place >= 2)
    odd = place[last] % 2
    return np.stack([indices[last - 2 + odd], indices[last - 1 - odd], indices[last]], axis=1)


def places(sizes: np.ndarray) -> np.ndarray:
    """0, 1, ... up to each size in turn."""
    return runs(np.zeros_like(sizes), sizes)


def runs(starts: np.ndarray, sizes: np.ndarray, step: int = 1) -> np.ndarray:
    """From each start, as many numbers as its size, `step` apart."""
    return np.repeat(starts - step * (np.cumsum(sizes) - sizes), sizes) + np.arange(
        0, step * sizes.sum(), step
    )


def _split(vertices: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """Triangulate polygons of one size: convex ones as fans, the others ear by ear."""
    flat = _flatten(vertices[rings].astype(np.float64))
    concave = (_turn(np.roll(flat, 1, axis=1), flat, np.roll(flat, -1, axis=1)) < 0).any(axis=1)
    size = rings.shape[1]
    fan = np.arange(1, size - 1)
    faces = rings[:, np.stack([np.zeros_like(fan), fan, fan + 1], axis=1)]
    if concave.any():
        if size > MAX_CONCAVE_CORNERS:
            raise InputError(f"a concave polygon has {size:,} corners; the limit is {MAX_CONCAVE_CORNERS:,}")
        faces[concave] = rings[np.flatnonzero(concave)[:, None, None], _clip_ears(flat[concave])]
    return faces.reshape(-1, 3)


def _flatten(points: np.ndarray) -> np.ndarray:
    """Each polygon as complex numbers, seen along its normal's main axis so that it runs anticlockwise."""
    points = points - points[:, :1]
    normal = np.cross(points[:, 1:-1], points[:, 2:]).sum(axis=1)
    rows, axis = np.arange(len(points)), np.argmax(np.abs(normal), axis=1)
    across = points[rows, :, (axis + 1) % 3] * np.sign(normal[rows, axis])[:, None]
    return across + 1j * points[rows, :, (axis + 2) % 3]


def _turn(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Positive where a, b, c turn left."""
    ab, ac = b - a, c - a
    return ab.real * ac.imag - ab.imag * ac.real


def _clip_ears(flat: np.ndarray) -> np.ndarray:
    """Corner numbers of the triangles. Each round tries one corner of every unfinished polygon."""
    count, size = flat.shape
    before = np.tile(np.roll(np.arange(size), 1), (count, 1))
    after = np.tile(np.roll(np.arange(size), -1), (count, 1))
    present = np.ones((count, size), bool)
    corner, made, misses = np.zeros((3, count), np.int64)
    triangles = np.empty((count, size - 2, 3), np.int64)
    rows = np.arange(count)
    while len(rows):
        here = corner[rows]
        left, right = before[rows, here], after[rows, here]
        a, b, c = (flat[rows, at][:, None] for at in (left, here, right))
        points = flat[rows]
        inside = (_turn(a, b, points) >= 0) & (_turn(b, c, points) >= 0) & (_turn(c, a, points) >= 0)
        blocked = (inside & present[rows] & (points != a) & (points != b) & (points != c)).any(axis=1)
        # An outline that crosses itself may have no ear: after a whole lap, take corners as they come.
        hopeless = misses[rows] >= size - made[rows]
        ear = ((_turn(a, b, c)[:, 0] > 0) & ~blocked) | hopeless
        misses[rows] = np.where(hopeless, size, np.where(ear, 0, misses[rows] + 1))
        corner[rows] = np.where(ear, after[rows, right], right)
        cut, left, here, right = rows[ear], left[ear], here[ear], right[ear]
        triangles[cut, made[cut]] = np.stack([left, here, right], axis=1)
        after[cut, left], before[cut, right], present[cut, here] = right, left, False
        made[cut] += 1
        rows = rows[made[rows] < size - 2]
    return triangles
