"""Where the vertex goes when an edge collapses, and whether the triangles around it stay sound.

After Lindstrom and Turk, "Fast and memory efficient polygonal simplification" (1998): the vertex keeps the
enclosed volume, so that thin parts do not wither, and within that it stays near the old triangles' planes.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import HalfEdges, after
from meshlod.geometry.meshing.rims import LANES, float32, int32, put_on_rim, rim_at, single
from meshlod.geometry.vectors import Point, between, cross, dot, minus, point_at

_PULL = 0.03
"""Towards the edge's middle, as a share of the pull of the planes. It keeps the triangles even."""
_LEAST_COSINE = 0.5
"""Between a triangle's normal and its fan's, unless the fan was bent further already."""
_LEAST_HEIGHT = 0.12
"""Of a triangle, as a share of its longest edge, roughly. Slivers get noisy normals on the lattice."""
_SHORT = 0.7
"""Of the error. A shorter edge may collapse among slivers, or else a crowded seam could never thin out."""
_SOUND = 2**20
"""Soundness is an integer, since only the least of integers is found by vector instructions."""


class VertexRules(NamedTuple):
    pins: np.ndarray
    """For each vertex, a bit for each axis along which it may not move."""
    step: Point
    """Of the lattice on which vertices lie."""
    nudges: int
    """How often a vertex may be moved to mend an excess of error."""
    most_bulge: float
    """Of the error: how far the vertex from an edge longer than the error may stand above its neighbours."""


@helper
def propose(
    surface: HalfEdges,
    rules: VertexRules,
    spokes: np.ndarray,
    sides: int,
    split: int,
    rim: np.ndarray,
) -> tuple[bool, Point, Point]:
    """For a fan from `find_fan`: whether it would be sound, the edge's middle, and the new vertex.

    Fills `rim` with the neighbours in order and then the first again, counted from that middle.
    """
    pins, step = rules.pins, rules.step
    start, end = surface.origins[spokes[sides]], surface.origins[spokes[sides + 1]]
    a, b = point_at(surface.points, start), point_at(surface.points, end)
    middle = between(a, b)
    half = minus(b, middle)
    for row in range(sides + 1):
        neighbour = surface.origins[after(spokes[row if row < sides else 0])]
        put_on_rim(rim, row, single(minus(point_at(surface.points, neighbour), middle)))
    offset, fan = _place(rim, sides, split, half, pins[start] | pins[end])
    point = (
        _coordinate(middle[0] + offset[0], step[0], a[0], b[0], pins[start] & 1, pins[end] & 1),
        _coordinate(middle[1] + offset[1], step[1], a[1], b[1], pins[start] & 2, pins[end] & 2),
        _coordinate(middle[2] + offset[2], step[2], a[2], b[2], pins[start] & 4, pins[end] & 4),
    )
    if not (np.isfinite(dot(point, fan)) and dot(fan, fan) > 0):
        return False, middle, point
    if rules.most_bulge < np.inf and 4 * dot(half, half) > 1:
        bulge = sides * dot(offset, fan)
        for row in range(sides):
            bulge -= dot(rim_at(rim, row), fan)
        if abs(bulge) > rules.most_bulge * sides * np.sqrt(dot(fan, fan)) and not pins[start] | pins[end]:
            return False, middle, point
    return _is_sound(rim, sides, split, half, minus(point, middle), fan), middle, point


@helper
def _coordinate(wanted: float, step: float, a: float, b: float, a_pinned: int, b_pinned: int) -> float:
    """On the lattice, or where a pinned end is. NaN if the ends are pinned to different planes."""
    if a_pinned:
        return np.nan if b_pinned and a != b else a
    return b if b_pinned else np.rint(wanted / step) * step


@helper
def _place(rim: np.ndarray, count: int, split: int, half: Point, pins: int) -> tuple[Point, Point]:
    """The new vertex, and the fan's normal. The vertex does not move along the axes set in `pins`.

    The edge's ends are at minus and plus `half`. The first `split` triangles have its start.
    """
    xx = xy = xz = yy = yz = zz = px = py = pz = gx = gy = gz = volume = 0.0
    for row in range(count):
        sign = -1.0 if row < split else 1.0
        end = sign * half[0], sign * half[1], sign * half[2]
        x, y, z = normal = cross(minus(rim_at(rim, row), end), minus(rim_at(rim, row + 1), end))
        height = dot(normal, end)
        xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
        px, py, pz = px + height * x, py + height * y, pz + height * z
        gx, gy, gz, volume = gx + x, gy + y, gz + z, volume + height
    x, y, z = cross(half, minus(rim_at(rim, count), rim_at(rim, split)))
    fan = gx + 2 * x, gy + 2 * y, gz + 2 * z
    pull = _PULL * (xx + yy + zz)
    xx += pull * (1e9 if pins & 1 else 1.0)
    yy += pull * (1e9 if pins & 2 else 1.0)
    zz += pull * (1e9 if pins & 4 else 1.0)
    # The rows of the quadric's inverse, times its determinant.
    one, two = cross((xy, yy, yz), (xz, yz, zz)), cross((xz, yz, zz), (xx, xy, xz))
    three = cross((xx, xy, xz), (xy, yy, yz))
    scale = 1 / dot(one, (xx, xy, xz))
    best = scale * dot(one, (px, py, pz)), scale * dot(two, (px, py, pz)), scale * dot(three, (px, py, pz))
    way = scale * dot(one, fan), scale * dot(two, fan), scale * dot(three, fan)
    # The small term keeps the vertex still where pins leave it no way to change the volume.
    step = (volume - dot(fan, best)) / (dot(fan, way) + 1e-4)
    return (best[0] + step * way[0], best[1] + step * way[1], best[2] + step * way[2]), fan


@helper
def _is_sound(rim: np.ndarray, count: int, split: int, half: Point, point: Point, fan: Point) -> bool:
    """Whether no triangle around the new vertex is tilted or thin, or the worst is better than before."""
    scale = 1 / np.sqrt(dot(fan, fan))
    up, centre, (x, y, z) = (
        single((fan[0] * scale, fan[1] * scale, fan[2] * scale)),
        single(point),
        single(half),
    )
    new = int32(_SOUND)
    for lane in range(LANES):
        soundness = _soundness(rim, lane, centre, up)
        new = min(new, soundness if int32(lane) < int32(count) else int32(_SOUND))
    short = 4 * dot(half, half) < _SHORT**2
    if new >= _SOUND or (new <= 0 and not short):
        return new > 0
    old = int32(_SOUND)
    for lane in range(LANES):
        sign = float32(-1) if int32(lane) < int32(split) else float32(1)
        end = sign * x, sign * y, sign * z
        soundness = _soundness(rim, lane, end, up)
        old = min(old, soundness if int32(lane) < int32(count) else int32(_SOUND))
    return (new > 0 or old <= 0) if short else old < 0.8 * new


@helper
def _soundness(rim: np.ndarray, lane: int, centre: Point, up: Point) -> int:
    """At least `_SOUND` for a triangle within both limits, and below 0 for one that is turned over."""
    one, other = minus(rim_at(rim, lane), centre), minus(rim_at(rim, lane + 1), centre)
    normal, far = cross(one, other), minus(other, one)
    along, edges = dot(normal, up), dot(one, one) + dot(other, other) + dot(far, far)
    tilt, height = float32(_LEAST_COSINE**2) * dot(normal, normal), float32(_LEAST_HEIGHT / 2) * edges
    limit = tilt if tilt > height * height else height * height
    return int32(along * abs(along) * float32(_SOUND) / (limit + float32(1e-30)))
