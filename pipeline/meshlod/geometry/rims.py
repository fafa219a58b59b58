"""Give large flat regions a narrow rim, so that the viewer shades them as flat.

The viewer gives each vertex the mean normal of its triangles, and blends those across each triangle. A large
triangle with a corner on a crease is therefore shaded as if it were curved. Here such a region is shrunk a
little within its plane, and a strip of thin triangles fills the gap. Only the strip then touches the crease.

An edge is numbered `3 * triangle + corner`, and runs from that corner to the next.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.creases import Regions, Scales, find_regions, following, is_tilted, normal_at
from meshlod.geometry.order import bounds
from meshlod.geometry.vectors import Point, cross, dot, minus, plus, point_at, times, unit
from meshlod.mesh import Mesh

_NARROWEST_STEPS, _WIDEST_STEPS = 3.0, 40.0
"""A rim's width in lattice steps. Rounding would tilt a narrower one, which shows inside the region."""
_WIDEST_SHARE = 0.004
"""Of the mesh's extent. On a coarse lattice, a rim of many steps would show as a band."""
_MOST_SHRINKAGE = 0.3
"""No corner moves by more than this share of the way to its triangle's far edge, so that none turns over."""


def add_rims(
    mesh: Mesh, scales: Scales, step: float, slack: float, most: int, neighbours: np.ndarray | None = None
) -> tuple[Mesh, float]:
    """The mesh with up to `most` more triangles, and how far its surface moved, which is `slack` at most.

    `step` is the spacing of the lattice that the mesh will be rounded to. `neighbours` spare finding them.
    """
    regions = find_regions(mesh, scales, most, neighbours)
    if regions is None:
        return mesh, 0.0
    count = np.count_nonzero(regions.outline)
    points = np.concatenate([mesh.vertices, np.empty((count, 3))])
    faces = np.concatenate([mesh.faces, np.empty((2 * count, 3), np.int32)])
    extent = float(np.ptp(bounds(mesh.vertices), axis=0).max())
    widths = (
        _NARROWEST_STEPS * step,
        min(max(_WIDEST_SHARE * extent, 2 * _NARROWEST_STEPS * step), _WIDEST_STEPS * step),
    )
    used, moved = _shrink(mesh.faces, regions, *widths, slack, len(mesh.vertices), points, faces)
    return Mesh(points[:used], faces[: _fill_gaps(mesh.faces, regions.outline, faces)]), moved


@helper
def _inward(points: np.ndarray, faces: np.ndarray, normals: np.ndarray, edge: int) -> Point:
    """The unit vector that points from an edge into its triangle."""
    face = edge // 3
    along = minus(point_at(points, faces[face, following(edge) % 3]), point_at(points, faces[face, edge % 3]))
    across = cross(normal_at(normals, face), along)
    return times(across, 1 / np.sqrt(dot(across, across)))


@compiled
def _shrink(
    old: np.ndarray,
    regions: Regions,
    narrowest: float,
    widest: float,
    slack: float,
    count: int,
    points: np.ndarray,
    faces: np.ndarray,
) -> tuple[int, float]:
    """Give each region its own copy of the tilted vertices on its outline, moved inwards.

    Returns the number of points in use, and the farthest that a copy lies off the plane of a triangle.
    """
    normals, vertex_normals, opposite, outline = regions
    farthest = 0.0
    for first in range(len(outline)):
        vertex = old[first // 3, first % 3]
        if not outline[first] or not is_tilted(vertex_normals, vertex, normal_at(normals, first // 3)):
            continue
        # The region's triangles at this vertex form a fan, from this edge of the outline to the one before.
        last = first
        while not outline[following(following(last))]:
            last = opposite[following(following(last))] + 0
        way = plus(
            _inward(points, old, normals, first), _inward(points, old, normals, following(following(last)))
        )
        way, width, tilt, edge = unit(way), widest, 1e-300, first
        while True:
            tilt = max(tilt, abs(dot(way, normal_at(normals, edge // 3))))
            back = _inward(points, old, normals, following(edge))
            height = dot(
                back, minus(point_at(points, vertex), point_at(points, old[edge // 3, following(edge) % 3]))
            )
            width = min(width, _MOST_SHRINKAGE * height / max(-dot(way, back), 1e-300))
            if edge == last:
                break
            edge = opposite[following(following(edge))] + 0
        width = min(width, slack / tilt)
        if not width >= narrowest:
            continue
        points[count, 0], points[count, 1], points[count, 2] = plus(
            point_at(points, vertex), times(way, width)
        )
        farthest, edge = max(farthest, width * tilt), first
        while True:
            faces[edge // 3, edge % 3] = count
            if edge == last:
                break
            edge = opposite[following(following(edge))] + 0
        count += 1
    return count, farthest


@compiled
def _fill_gaps(old: np.ndarray, outline: np.ndarray, faces: np.ndarray) -> int:
    """Join each edge of an outline to where it was. Returns the number of triangles."""
    count = len(old)
    for edge in range(len(outline)):
        if outline[edge]:
            face, start, end = edge // 3, edge % 3, following(edge) % 3
            a, b, new_a, new_b = old[face, start], old[face, end], faces[face, start], faces[face, end]
            if new_b != b:
                faces[count, 0], faces[count, 1], faces[count, 2] = a, b, new_b
                count += 1
            if new_a != a:
                faces[count, 0], faces[count, 1], faces[count, 2] = a, new_b, new_a
                count += 1
    return count
