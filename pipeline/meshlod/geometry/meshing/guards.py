"""Quick tests of a collapse against the voxels, at a few points on either surface.

They prove nothing, but they leave `refining` little to undo. Positions in `rim` count from `middle`.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import helper
from meshlod.geometry.meshing.halfedges import HalfEdges, widen
from meshlod.geometry.meshing.rims import LANES, RIM_SIZE, float32, int32, put_on_rim, rim_at, single
from meshlod.geometry.meshing.scaffold import Scaffold, find_face
from meshlod.geometry.meshing.stars import Stars, corner_at, walk_to_triangle
from meshlod.geometry.vectors import Point, between, cross, dot, minus, plus

_CORNER_LIMIT = 0.92**2
_EDGE_LIMIT = 0.8**2
"""Lower, since the points between those tested are often farther off."""
_NEXT = 3
_GRAIN = 2**16
"""Distances count in these parts of the error, with the lane in the lowest bits, so the least names both."""
_ZERO, _ONE, _NOWHERE = float32(0), float32(1), float32(-1e9)
_NORMALS, _FIRSTS, _SECONDS, _CENTRES, _THIRDS, _OFFSETS, FAN_ROOM = range(RIM_SIZE, 8 * RIM_SIZE, RIM_SIZE)
"""Where `_describe_fan` puts its results, after the rim."""


class Watch(NamedTuple):
    """For each triangle, a linked list of the watched stars that lie by it."""

    firsts: np.ndarray
    stars: np.ndarray
    """(w, 4) int32: a corner, and the next row or -1."""
    homes: np.ndarray
    moves: np.ndarray
    """Rows of a star and its next triangle, for the collapse in hand."""
    voxel: Point


def new_watch(stars: Stars, watched: np.ndarray, faces: int) -> Watch:
    rows = np.empty((len(watched), 4), np.int32)
    rows[:, :3] = stars.at.take(watched, axis=0)
    moves = np.empty((len(watched), 2), np.uint32)
    return Watch(np.full(faces, -1, np.int32), rows, stars.homes.take(watched), moves, stars.voxel)


@helper
def start_watch(watch: Watch, surface: HalfEdges) -> None:
    for star in range(len(watch.homes)):
        home = walk_to_triangle(surface, corner_at(watch.stars, star, watch.voxel), widen(watch.homes[star]))[
            1
        ]
        watch.stars[star, _NEXT], watch.firsts[home], watch.homes[star] = watch.firsts[home], star, home


@helper
def find_anchor(
    scaffold: Scaffold, anchor: int, rim: np.ndarray, sides: int, middle: Point, point: Point
) -> int:
    """A star near the new vertex, or -1 if that or the middle of an edge is too far from the faces."""
    for row in range(-1, sides):
        probe = between(point, plus(middle, rim_at(rim, row))) if row >= 0 else point
        star, distance, _ = find_face(scaffold, probe, anchor, _EDGE_LIMIT)
        if distance > _EDGE_LIMIT:
            return -1
        anchor = anchor if row >= 0 else star
    return anchor


@helper
def plan_moves(
    watch: Watch, spokes: np.ndarray, rim: np.ndarray, sides: int, middle: Point, point: Point
) -> int:
    """Find a new triangle near each watched star of the fan. Returns their number, or -1 if one has none."""
    count = 0
    for old in range(sides + 2):
        star = watch.firsts[spokes[old] >> 2]
        while star >= 0:
            watch.moves[count, 0], star = star, watch.stars[np.uint32(star), _NEXT]
            count += 1
    if count:
        _describe_fan(rim, sides, single(minus(point, middle)))
    for row in range(count):
        at = single(minus(corner_at(watch.stars, widen(watch.moves[row, 0]), watch.voxel), point))
        best = int32(_GRAIN * LANES)
        for lane in range(LANES):
            height, beyond = dot(at, rim_at(rim, _NORMALS + lane)), _ZERO
            for aside in (
                dot(at, rim_at(rim, _FIRSTS + lane)),
                dot(at, rim_at(rim, _SECONDS + lane)),
                dot(at, rim_at(rim, _CENTRES + lane)),
                dot(at, rim_at(rim, _THIRDS + lane)) - rim[np.uint64(_OFFSETS + lane)],
            ):
                beyond = aside if aside > beyond else beyond
            distance = height * height + beyond * beyond
            grains = int32((distance if distance < _ONE else _ONE) * float32(_GRAIN))
            best = min(best, int32(grains << 4 | int32(lane)))
        if best >= _CORNER_LIMIT * _GRAIN * LANES:
            return -1
        watch.moves[row, 1] = spokes[best & LANES - 1] >> 2
    return count


@helper
def _describe_fan(rim: np.ndarray, sides: int, centre: Point) -> None:
    """For each triangle: its normal, and the ways out of it over two edges, the centre and the third edge."""
    for lane in range(LANES):
        b, c = minus(rim_at(rim, lane), centre), minus(rim_at(rim, lane + 1), centre)
        normal = _unit(cross(b, c))
        one, other, third = (
            _unit(cross(b, normal)),
            _unit(cross(normal, c)),
            _unit(cross(minus(c, b), normal)),
        )
        put_on_rim(rim, _NORMALS + lane, normal)
        put_on_rim(rim, _FIRSTS + lane, one)
        put_on_rim(rim, _SECONDS + lane, other)
        put_on_rim(rim, _CENTRES + lane, _unit(plus(one, other)))
        put_on_rim(rim, _THIRDS + lane, third)
        rim[np.uint64(_OFFSETS + lane)] = dot(third, b) if int32(lane) < int32(sides) else _NOWHERE


@helper
def _unit(way: Point) -> Point:
    scale = _ONE / np.sqrt(dot(way, way) + float32(1e-20))
    return way[0] * scale, way[1] * scale, way[2] * scale


@helper
def make_moves(watch: Watch, spokes: np.ndarray, sides: int, count: int) -> None:
    for row in range(sides):
        watch.firsts[spokes[row] >> 2] = -1
    for row in range(count):
        star, home = watch.moves[row, 0], watch.moves[row, 1]
        watch.stars[star, _NEXT], watch.firsts[home], watch.homes[star] = watch.firsts[home], star, home
