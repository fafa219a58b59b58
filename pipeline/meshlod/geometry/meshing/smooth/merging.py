"""Where the vertex goes when an edge collapses, and the proof that the surface stays near the voxels.

Each vertex carries a bound on the distance to the voxels' faces, which is blended across triangles. The new
vertex gets a bound such that the new triangles, thickened by their bounds, contain the old ones thickened by
theirs. That is the idea of Gueziec, "Locally toleranced surface simplification" (1999). It holds if the new
vertex, raised by its bound, is above the plane of each old triangle raised likewise, and the same below.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.smooth.fabric import Fabric, MergedFan, after
from meshlod.geometry.meshing.smooth.lanes import add, inner, load, normalised, store, subtract
from meshlod.geometry.vectors import Point, apart, between, cross, dot, minus, plus, point_at, times, unit

_LEAST_ROUNDNESS = 0.35 / 12**0.5
"""Twice a triangle's area over its squared edges; the first figure compares it with an equilateral one."""


class Tolerances(NamedTuple):
    voxel: float
    """The edge of a cube that holds as much as a voxel."""
    deviation: float
    """How far one collapse may move the surface."""
    bend: float
    """The mean squared difference between the new vertex's normal and its neighbours'."""
    per_length: Point
    """The share of the error that a unit of length takes along each axis."""


@helper
def place_merged(
    fabric: Fabric, tolerances: Tolerances, fan: MergedFan, spokes: np.ndarray, rim: np.ndarray
) -> bool:
    """Move the edge's start to where the merged vertex keeps the volume, unless that is too far or ugly."""
    points, normals, starts = fabric.points, fabric.normals, fabric.starts
    start, end = starts[fan.edge], starts[after(fan.edge)]
    middle = between(point_at(points, start), point_at(points, end))
    normal, bend = normalised(add(load(normals, start), load(normals, end))), np.float32(0)
    facing, previous = (0.0, 0.0, 0.0), minus(point_at(points, starts[after(spokes[fan.sides - 1])]), middle)
    for row in range(fan.sides):
        neighbour = starts[after(spokes[row])]
        here, turn = minus(point_at(points, neighbour), middle), subtract(load(normals, neighbour), normal)
        rim[row, 0], rim[row, 1], rim[row, 2], rim[row, 3] = here[0], here[1], here[2], points[neighbour, 3]
        facing, previous, bend = plus(facing, cross(previous, here)), here, bend + inner(turn, turn)
    if bend > tolerances.bend * fan.sides:
        return False
    # From here on, x runs along the edge from its middle, and z off the surface.
    half = minus(point_at(points, end), middle)
    along, across = unit(half), unit(cross(facing, half))
    up, reach, scale = cross(along, across), dot(half, along), tolerances.per_length
    shares = up[0] * scale[0], up[1] * scale[1], up[2] * scale[2]
    share = np.sqrt(dot(shares, shares))
    # Over the middle: the range of the old triangles' planes, and of the same planes thickened.
    lowest = highest = volume = area = 0.0
    ceiling = floor = (points[start, 3] + points[end, 3]) / 2
    old_roundness = new_roundness = 1.0
    q, q_bound = (dot(previous, along), dot(previous, across), dot(previous, up)), rim[fan.sides - 1, 3]
    for row in range(fan.sides):
        here = point_at(rim, row)
        p, p_bound, q, q_bound = q, q_bound, (dot(here, along), dot(here, across), dot(here, up)), rim[row, 3]
        x, bound = (-reach, points[start, 3]) if 0 < row <= fan.split else (reach, points[end, 3])
        # Twice the areas of the new triangle and the old, and the weights of p and q at the middle.
        new, of_p, of_q = p[0] * q[1] - p[1] * q[0], -x * q[1], x * p[1]
        old = new + of_p + of_q
        if not min(new, old) > 0:
            return False
        swept, edges = of_p * p[2] + of_q * q[2], dot(p, p) + dot(q, q) + apart(p, q)
        height, bound = swept / old, (new * bound + of_p * p_bound + of_q * q_bound) / old
        lowest, highest, volume, area = min(lowest, height), max(highest, height), volume + swept, area + new
        ceiling, floor = max(ceiling, bound + share * height), max(floor, bound - share * height)
        new_roundness = min(new_roundness, new / edges)
        old_roundness = min(old_roundness, old / (edges + 2 * x * (x - p[0] - q[0])))
    height = 0.0 if fabric.pins[start] else volume / area
    bound = max(ceiling - share * height, floor + share * height)
    is_near = (bound <= 1) & (max(highest - height, height - lowest) <= tolerances.deviation)
    if not is_near & (new_roundness >= min(_LEAST_ROUNDNESS, old_roundness)):
        return False
    points[start, 0], points[start, 1], points[start, 2] = plus(middle, times(up, height))
    points[start, 3] = bound
    store(normals, start, normal)
    return True
