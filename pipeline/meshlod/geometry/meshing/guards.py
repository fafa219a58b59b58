"""Quick tests of a collapse against the voxels, at a few points on either surface.

They prove nothing, but they leave `refining` little to undo. Positions in `rim` count from `middle`.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import NONE, Surface, heir_of
from meshlod.geometry.meshing.stars import (
    Scaffold,
    Stars,
    nearest_face,
    to_triangle,
    walk_to_star,
    walk_to_triangle,
)
from meshlod.geometry.vectors import Point, between, dot, minus, point_at

_CORNER_LIMIT = 0.98**2
_EDGE_LIMIT = 0.8**2
"""Lower, since the points between those tested are often farther off."""


class Watch(NamedTuple):
    """For each triangle, a linked list of the watched stars that lie by it."""

    firsts: np.ndarray
    nexts: np.ndarray
    moves: np.ndarray
    """Rows of a star and its next triangle, for the collapse in hand."""


@helper
def start_watch(watch: Watch, surface: Surface, stars: Stars, watched: np.ndarray) -> None:
    for star in range(len(watched)):
        if watched[star] and stars.homes[star] != NONE:
            home = walk_to_triangle(
                surface, point_at(stars.points, star), heir_of(surface, stars.homes[star])
            )[1]
            watch.nexts[star], watch.firsts[home], stars.homes[star] = watch.firsts[home], star, home


@helper
def strays(scaffold: Scaffold, anchor: int, rim: np.ndarray, sides: int, middle: Point, point: Point) -> bool:
    """Whether the new vertex, or the middle of an edge that leaves it, is too far from the voxels' faces."""
    for row in range(-1, sides):
        probe = point
        if row >= 0:
            probe = between(
                point, (middle[0] + rim[row, 0], middle[1] + rim[row, 1], middle[2] + rim[row, 2])
            )
        star = walk_to_star(scaffold, probe, anchor)
        if nearest_face(scaffold, probe, star)[0] > _EDGE_LIMIT:
            return True
    return False


@helper
def plan_moves(
    watch: Watch, stars: Stars, spokes: np.ndarray, rim: np.ndarray, sides: int, middle: Point, point: Point
) -> int:
    """Find a new triangle near each watched star of the fan. Returns their number, or -1 if one has none."""
    centre, count = minus(point, middle), 0
    for old in range(sides + 2):
        star = watch.firsts[spokes[old] >> 2]
        while star != NONE:
            at = minus(point_at(stars.points, star), middle)
            side, way = old if old < sides else 0, 0
            for _ in range(sides):
                gap, beyond = to_triangle(at, (centre, point_at(rim, side), point_at(rim, side + 1)))
                if dot(gap, gap) <= _CORNER_LIMIT:
                    break
                way = way or (-1 if beyond == 0 else 1)
                side += way
                side = sides - 1 if side < 0 else 0 if side == sides else side
            else:
                return -1
            watch.moves[count, 0], watch.moves[count, 1] = star, spokes[side] >> 2
            count += 1
            star = watch.nexts[star]
    return count


@helper
def make_moves(watch: Watch, stars: Stars, spokes: np.ndarray, sides: int, count: int) -> None:
    for row in range(sides):
        watch.firsts[spokes[row] >> 2] = NONE
    for row in range(count):
        star, home = watch.moves[row, 0], watch.moves[row, 1]
        watch.nexts[star], watch.firsts[home], stars.homes[star] = watch.firsts[home], star, home
