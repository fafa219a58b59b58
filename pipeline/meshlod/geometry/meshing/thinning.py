"""Take the nets of some labels down to few triangles: first by clustering, and then by collapsing edges."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.bands import largest_in_runs
from meshlod.geometry.meshing.clustering import Clustered, cluster
from meshlod.geometry.meshing.clusters import Cloud
from meshlod.geometry.meshing.corners import Corners
from meshlod.geometry.meshing.halfedges import NONE
from meshlod.geometry.meshing.neighbourhoods import (
    NO_NEIGHBOURHOODS,
    Neighbourhoods,
    find_neighbourhoods,
    neighbourhoods_serve,
)
from meshlod.geometry.meshing.nets import Net
from meshlod.geometry.meshing.options import STEPS, MeshingOptions
from meshlod.geometry.meshing.scaffold import NO_SCAFFOLD, build_scaffold
from meshlod.geometry.meshing.simplifying import RoughMesh, simplify
from meshlod.geometry.meshing.smoothing import MovedCorners
from meshlod.geometry.meshing.stars import Stars

_SPECK = 26
"""Vertices. With no more, simplifying would save a few bytes and spoil the shape."""


class FineMesh(NamedTuple):
    """Two triangles for each voxel face that the block owns."""

    net: Net
    moved: MovedCorners
    faces: np.ndarray
    on_seam: np.ndarray


class Thinned(NamedTuple):
    points: np.ndarray
    """(n, 3) in lattice steps. Some are unused."""
    sources: np.ndarray
    """For each vertex, one of the net's that it stands for."""
    faces: np.ndarray
    covers: np.ndarray
    """(c, 2) pairs of one of the net's vertices, as a star, and a triangle."""
    errors: np.ndarray
    """For each label, a squared share of the error. What smoothing used is not counted."""


class _Members(NamedTuple):
    """For each cluster, about the net's vertices in it."""

    sources: np.ndarray
    """One of them."""
    low: np.ndarray
    high: np.ndarray
    """The box around their corners."""
    homes: np.ndarray
    """One of its triangles."""


def unthinned(fine: FineMesh) -> Thinned:
    points, errors = fine.moved.points[:, :3], np.zeros(len(fine.net.starts) - 1)
    return Thinned(points, np.arange(len(points)), fine.faces, np.empty((0, 2), np.int64), errors)


def thin_out(fine: FineMesh, corners: Corners, options: MeshingOptions) -> Thinned:
    net, moved = fine.net, fine.moved
    sizes = np.diff(net.starts)
    large = (sizes > _SPECK) | (np.diff(np.flatnonzero(fine.on_seam).searchsorted(net.starts)) > 0)
    if not (present := (net.masks > 0) & large.repeat(sizes)).any():
        return unthinned(fine)
    clustered = cluster(Cloud(moved.points, net.at, net.pins, present & ~fine.on_seam), fine.faces, options)
    cloud, faces, rows = clustered
    count, voxel = len(cloud.points), tuple((1 / options.reach).tolist())
    boxes = np.full((count, 3), 1 << 16, np.int32), np.zeros((count, 3), np.int32)
    members = _Members(np.empty(count, np.int64), *boxes, np.empty(count, np.uint32))
    stars = Stars(net.at, net.masks, np.empty(len(rows), np.uint32), moved.far & present, voxel)
    safe_points, spans = np.empty((count, 3), np.float32), np.empty(count)
    _relate(clustered, moved.points, present, stars, members)
    _place_safely(members, moved.points, voxel, safe_points, spans)
    starts = members.sources.searchsorted(net.starts)
    on_grid = neighbourhoods_serve(corners, options)
    scaffold = NO_SCAFFOLD if on_grid else build_scaffold(stars, net.corner_of, net.links, members.sources)

    def find_near() -> Neighbourhoods:
        return find_neighbourhoods(corners, np.diff(starts), options) if on_grid else NO_NEIGHBOURHOODS

    def first_covers(marked: np.ndarray) -> np.ndarray:
        """A star is covered by the triangles around its cluster."""
        pairs = [
            (star, face) for star in np.flatnonzero(marked) for face in np.nonzero(faces == rows[star])[0]
        ]
        return np.array(pairs, np.uint32)

    draft = RoughMesh(
        np.rint(cloud.points[:, :3]), safe_points, faces, cloud.movable, cloud.pins, first_covers
    )
    proved = simplify(draft, stars, scaffold, find_near, options)
    bounds = largest_in_runs(proved.bounds, faces[:, 0].searchsorted(starts))
    alive = np.flatnonzero(proved.alive)
    numbers = np.empty(len(faces), np.uint32)
    numbers[alive] = np.arange(len(alive))
    proved.covers[:, 1] = numbers.take(proved.covers[:, 1])
    errors = np.maximum(bounds, largest_in_runs(spans, starts))
    return Thinned(proved.points, members.sources, proved.faces[alive], proved.covers, errors)


@compiled
def _relate(
    clustered: Clustered, points: np.ndarray, present: np.ndarray, stars: Stars, members: _Members
) -> None:
    """Fill in the members, and the homes of the stars that are `present`."""
    faces, rows = clustered.faces, clustered.rows
    for face in range(len(faces)):
        for corner in range(3):
            members.homes[np.uint32(faces[face, corner])] = face
    for star in range(len(rows)):
        row = rows[star]
        stars.homes[star] = members.homes[row] if present[star] else NONE
        if points[star, 3] or len(rows) == len(members.sources):
            members.sources[row] = star
            for axis in range(3):
                members.low[row, axis] = min(members.low[row, axis], stars.at[star, axis])
                members.high[row, axis] = max(members.high[row, axis], stars.at[star, axis])


@compiled
def _place_safely(
    members: _Members, points: np.ndarray, voxel: tuple[float, ...], safe: np.ndarray, spans: np.ndarray
) -> None:
    """A cluster is safe in the middle of its box. `spans` gets the squared distance to a corner."""
    for row in range(len(safe)):
        span = 0.0
        for axis in range(3):
            half = (members.high[row, axis] - members.low[row, axis]) * voxel[axis] / 2
            span += half * half
        spans[row] = span
        for axis in range(3):
            middle = (members.low[row, axis] + members.high[row, axis]) * STEPS / 2
            safe[row, axis] = middle if span else points[members.sources[row], axis]
