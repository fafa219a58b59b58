"""Merge a net's vertices cell by cell, which thins it out far more quickly than collapsing edges does.

Clusters keep the topology. So each triangle of the net becomes a triangle, an edge or a vertex of the result,
and the two surfaces are as near as each corner is to its cluster. Cells double until they fill the error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.clusters import (
    Cloud,
    VertexClusters,
    corners_in,
    find_clusters,
    normal_of,
    place_at,
)
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.vectors import Point, between, cross, dot, minus, plus

_WIDEST = 1.1
"""The most that a cell's corners span along an axis, as a share of the error. 2 / sqrt(3) would fill it."""
_MOST_OBLONG = 1.4
_RELAXING, _PASSES_PER_RATIO, _MOST_PASSES = 0.3, 3, 24
"""How far a pass moves a vertex towards its neighbours. The thicker the sections, the more passes."""
_LEAST_RELAXED_REACH = 0.3
"""In sections. With less the terraces must stay."""
_LONGEST_LIFT = 0.5
"""Of the error: how far a cluster may move to restore the volume."""


class Clustered(NamedTuple):
    cloud: Cloud
    faces: np.ndarray
    rows: np.ndarray
    """For each vertex that was given, its new row. For one of no weight that is any row."""


def cluster(cloud: Cloud, faces: np.ndarray, options: MeshingOptions) -> Clustered:
    radii, rows = tuple((options.reach * STEPS).tolist()), None
    for shifts in _cell_sizes(options.reach):
        clusters = find_clusters(cloud, faces, shifts)
        room = Clustered(Cloud(*map(np.empty_like, cloud)), np.empty_like(faces), clusters.edges)
        count = _number(cloud, clusters, room)
        room = room._replace(cloud=Cloud(*(each[:count] for each in room.cloud)))
        faces = room.faces[: _merge(cloud.points, faces, room, radii, np.zeros((count, 4)))]
        cloud, rows = room.cloud, room.rows if rows is None else room.rows.take(rows)
    if options.thick and options.reach.min() > _LEAST_RELAXED_REACH:
        _relax(cloud, faces, radii)
    return Clustered(cloud, faces, np.arange(len(cloud.points), dtype=np.uint32) if rows is None else rows)


def _relax(cloud: Cloud, faces: np.ndarray, radii: Point) -> None:
    """Smooth the terraces between thick sections, which are too wide for the net's own smoothing."""
    count, pins = len(cloud.points), cloud.pins.take(faces)
    curved = faces[pins[:, 0] & pins[:, 1] & pins[:, 2] == 0]  # A flat cut would drag its rim inwards.
    starts, ends = curved[:, [0, 1, 2, 1, 2, 0]].reshape(-1), curved[:, [1, 2, 0, 0, 1, 2]].reshape(-1)
    free = cloud.movable * (1 - (cloud.pins >> np.arange(3)[:, None] & 1))
    shares = free * _RELAXING / np.maximum(np.bincount(starts, minlength=count), 1)
    same = Clustered(cloud, np.empty_like(faces), np.arange(count, dtype=np.uint32))
    for _ in range(min(int(_PASSES_PER_RATIO * max(radii) / min(radii)), _MOST_PASSES)):
        old = cloud.points.copy()
        for axis in range(3):
            cloud.points[:, axis] += shares[axis] * np.bincount(
                starts, old[ends, axis] - old[starts, axis], count
            )
        for _ in range(2):  # One lift would overshoot on thin parts.
            _merge(old, faces, same, radii, np.zeros((count, 4)))


def _cell_sizes(reach: np.ndarray) -> Iterator[tuple[int, ...]]:
    """As powers of two. Cells stay as near to cubic by the error as they can, so sections are not merged."""
    lengths = reach.tolist()
    widest = [int(1 + _WIDEST * length).bit_length() - 1 for length in lengths]
    size = _MOST_OBLONG * 2 ** max(widest) / max(lengths)
    largest = [
        min(power, int(size * length).bit_length() - 1) for power, length in zip(widest, lengths, strict=True)
    ]
    for left in reversed(range(max(largest))):
        yield tuple(max(power - left, 0) for power in largest)


@compiled
def _number(cloud: Cloud, clusters: VertexClusters, new: Clustered) -> int:
    count = 0
    for row in range(len(cloud.points)):
        first, last = clusters.firsts[row], np.uint32(count)
        new.rows[row] = count
        new.rows[row] = new.rows[first] * (cloud.points[row, 3] > 0)
        for axis in range(4):
            new.cloud.points[last, axis] = clusters.centres[row, axis]
        for axis in range(3):
            new.cloud.at[last, axis] = cloud.at[row, axis]
        new.cloud.pins[last], new.cloud.movable[last] = cloud.pins[row], cloud.movable[row]
        count += (first == row) & (cloud.points[row, 3] > 0)
    return count


@compiled
def _merge(points: np.ndarray, faces: np.ndarray, new: Clustered, radii: Point, sums: np.ndarray) -> int:
    """List and count the triangles that are left, and lift each vertex by the volume that was lost there.

    `sums` gets each vertex's normal, and that volume.
    """
    (centres, _, pins, movable), kept, rows = new
    count = 0
    for face in range(len(faces)):
        a, b, c = corners_in(rows, faces, face)
        old = (
            place_at(points, faces[face, 0]),
            place_at(points, faces[face, 1]),
            place_at(points, faces[face, 2]),
        )
        now = place_at(centres, a), place_at(centres, b), place_at(centres, c)
        u, v, w = minus(old[0], now[0]), minus(old[1], now[1]), minus(old[2], now[2])
        halfway = normal_of(between(old[0], now[0]), between(old[1], now[1]), between(old[2], now[2]))
        # The volume that the triangle sweeps, which is exact for corners that move in straight lines.
        lost = dot(halfway, plus(plus(u, v), w)) * (1 / 3) + dot(u, cross(v, w)) * (1 / 12)
        last = np.uint32(count)
        for vertex in (a, b, c):
            sums[vertex, 3] += lost
        kept[last, 0], kept[last, 1], kept[last, 2] = a, b, c
        count += (a != b) & (b != c) & (c != a)
    for face in range(count):
        corners = np.uint32(kept[face, 0]), np.uint32(kept[face, 1]), np.uint32(kept[face, 2])
        normal = normal_of(
            place_at(centres, corners[0]), place_at(centres, corners[1]), place_at(centres, corners[2])
        )
        for corner in corners:
            for axis in range(3):
                sums[corner, axis] += normal[axis]
    for row in range(len(sums)):
        free = ~pins[row] * movable[row]
        x, y, z = sums[row, 0] * radii[0], sums[row, 1] * radii[1], sums[row, 2] * radii[2]
        way = x * (free & 1), y * (free >> 1 & 1), z * (free >> 2 & 1)
        inverse = 1 / np.sqrt(dot(way, way) + 1e-12)
        lift = inverse * min(max(sums[row, 3] * inverse, -_LONGEST_LIFT), _LONGEST_LIFT)
        for axis in range(3):
            centres[row, axis] += lift * way[axis] * radii[axis]
    return count
