"""Find the flat regions that the viewer would shade as curved, because their corners lie on creases.

An edge is numbered `3 * triangle + corner`, and runs from that corner to the next.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.measure.tree import find_neighbours
from meshlod.geometry.vectors import Index, Point, apart, corners_of, cross, dot, minus, point_at, times, unit
from meshlod.mesh import Mesh

_TILTED = np.cos(np.radians(8))
"""A vertex whose normal is farther than this from a triangle's shades that triangle visibly wrong."""
_FLAT = np.cos(np.radians(8))
"""A region's triangles lie within this angle of its largest one."""
_PLANAR = np.cos(np.radians(0.05))
"""Several triangles within this angle are one plane, such as where the edge of a volume cuts a cell."""
_BULGE = 4.0
"""A region is flat, and not a facet of something round, if its shading suggests a bulge of so many errors."""
_GRAINS = 1.5
"""A region that is not this many of the source's triangles wide is shaded no worse than the source."""
_WORTH = 20.0
"""Each vertex of a rim must mend an area of so many pixels."""


class Scales(NamedTuple):
    """The lengths that decide whether a region needs a rim."""

    error: float
    """How far the mesh lies from its source."""
    pixel: float
    """How small a pixel can be while the mesh is shown."""
    grain: float
    """The length of the source's triangles."""


class Regions(NamedTuple):
    normals: np.ndarray
    """(m, 4) each triangle's unit normal and area."""
    vertex_normals: np.ndarray
    """(n, 3) unit normals, as the viewer computes them."""
    opposite: np.ndarray
    """(3m,) for an edge inside a region, the same edge in the other triangle."""
    outline: np.ndarray
    """(3m,) whether an edge bounds a region that needs a rim."""


def find_regions(mesh: Mesh, scales: Scales, most: int, neighbours: np.ndarray | None) -> Regions | None:
    """The worst regions first, as long as their rims would add no more than `most` triangles."""
    points, faces = mesh.vertices, mesh.faces
    normals, vertex_normals = np.empty((len(faces), 4)), np.zeros(points.shape)
    seeds = np.empty(len(faces), np.int64)
    seeds = seeds[: _find_seeds(points, faces, scales.pixel, scales.grain, normals, vertex_normals, seeds)]
    if not len(seeds):
        return None
    # The largest first. One key of area and row sorts several times faster than a stable sort by area.
    seeds = np.sort(seeds - (normals[seeds, 3].view(np.int64) >> 32 << 32)) & 0xFFFFFFFF
    regions = Regions(normals, vertex_normals, np.empty(faces.size, np.int32), np.zeros(faces.size, np.bool_))
    scratch = np.full((2, len(faces)), -1, np.int32)
    neighbours = find_neighbours(mesh) if neighbours is None else neighbours
    found = _grow(points, faces, neighbours, seeds, Scales(*map(float, scales)), most, scratch, regions)
    return regions if found else None


@helper
def following(edge: int) -> int:
    """The next edge of the same triangle."""
    return edge + 1 if edge % 3 < 2 else edge - 2


@helper
def normal_at(normals: np.ndarray, face: Index) -> Point:
    return point_at(normals, face + 0)


@helper
def is_tilted(vertex_normals: np.ndarray, vertex: Index, normal: Point) -> bool:
    return dot(point_at(vertex_normals, vertex), normal) < _TILTED


@helper
def _slope(vertex_normals: np.ndarray, vertex: Index, normal: Point) -> float:
    """The tangent of the angle between the two normals, up to 1."""
    return np.sqrt(max(max(dot(point_at(vertex_normals, vertex), normal), 0.7071) ** -2 - 1, 0.0))


@compiled
def _find_seeds(
    points: np.ndarray,
    faces: np.ndarray,
    pixel: float,
    grain: float,
    normals: np.ndarray,
    vertex_normals: np.ndarray,
    seeds: np.ndarray,
) -> int:
    """Fill in the normals, and list the triangles across which a tilted corner's shading reaches far."""
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        length = np.sqrt(dot(normal, normal))
        x, y, z = times(normal, 1 / (length + 1e-300))
        normals[face, 0], normals[face, 1], normals[face, 2], normals[face, 3] = x, y, z, length / 2
        for corner in range(3):
            vertex = np.uint32(faces[face, corner])
            vertex_normals[vertex, 0] += x
            vertex_normals[vertex, 1] += y
            vertex_normals[vertex, 2] += z
    for row in range(len(points)):
        normal = unit(point_at(vertex_normals, row))
        vertex_normals[row, 0], vertex_normals[row, 1], vertex_normals[row, 2] = normal
    count, least = 0, max(_BULGE * pixel, _GRAINS * grain)
    for face in range(len(faces)):
        if 2 * normals[face, 3] < least * least:
            continue
        a, b, c = corners_of(points, faces, face)
        for corner in range(3):
            height = 2 * normals[face, 3] / np.sqrt(apart(b, c))
            bulge = height * _slope(vertex_normals, faces[face, corner], normal_at(normals, face))
            if height > least and bulge > _BULGE * pixel:
                seeds[count], count = face, count + 1
                break
            a, b, c = b, c, a
    return count


@helper
def _opposite_edge(faces: np.ndarray, neighbours: np.ndarray, edge: int) -> int:
    """The edge that runs the other way in the neighbouring triangle, or -1 unless each names the other."""
    face, corner = edge // 3, edge % 3
    other = neighbours[face, (corner + 2) % 3]
    for own in range(3 if other >= 0 else 0):
        reversed = faces[other, own] == faces[face, (corner + 1) % 3]
        if reversed and faces[other, (own + 1) % 3] == faces[face, corner]:
            return 3 * other + own if neighbours[other, (own + 2) % 3] == face else -1
    return -1


@helper
def _is_parallel(normals: np.ndarray, face: int, seed: int) -> bool:
    return (face >= 0) & (dot(normal_at(normals, max(face, 0)), normal_at(normals, seed)) > _FLAT)


@compiled
def _grow(
    points: np.ndarray,
    faces: np.ndarray,
    neighbours: np.ndarray,
    seeds: np.ndarray,
    scales: Scales,
    most: int,
    scratch: np.ndarray,
    regions: Regions,
) -> bool:
    """Grow a region from each seed, and mark its outline if it needs a rim. True if any does."""
    (normals, vertex_normals, opposite, outline), seed_of, members = regions, scratch[0], scratch[1]
    (error, pixel, grain), room = scales, most
    for seed in seeds:
        if seed_of[seed] >= 0:
            continue
        seed_of[seed], members[0], size, done = seed, seed, 1, 0
        beside = 0
        for corner in range(3):
            beside += _is_parallel(normals, neighbours[seed, corner] + 0, seed)
        # Most seeds stay alone, and no triangle of this area is wide enough by itself.
        if not beside and normals[seed, 3] < 5 * (_BULGE * error) ** 2:
            continue
        area = perimeter = spoilt = slopes = 0.0
        tilted, is_planar = 0, True
        while done < size:
            face, done = members[done] + 0, done + 1
            area += normals[face, 3]
            is_planar &= dot(normal_at(normals, face), normal_at(normals, seed)) > _PLANAR
            for edge in range(3 * face, 3 * face + 3):
                vertex, normal, across = faces[face, edge % 3], normal_at(normals, face), -1
                if _is_parallel(normals, neighbours[face, (edge + 2) % 3] + 0, seed):
                    across = _opposite_edge(faces, neighbours, edge)
                other = max(across, 0) // 3
                if across >= 0 and seed_of[other] < 0:
                    seed_of[other], members[size], size = seed, other, size + 1
                opposite[edge] = across if seed_of[other] == seed else -1
                if opposite[edge] < 0:
                    end = point_at(points, faces[face, following(edge) % 3])
                    perimeter += np.sqrt(apart(point_at(points, vertex), end))
                if is_tilted(vertex_normals, vertex, normal):
                    tilted += opposite[edge] < 0
                    spoilt += normals[face, 3] / 3
                    slopes += normals[face, 3] / 3 * _slope(vertex_normals, vertex, normal)
        width = 2 * area / perimeter
        bulge = pixel if is_planar and size >= 4 else error
        is_flat = width * slopes > _BULGE * bulge * spoilt and width > _GRAINS * grain
        if is_flat and spoilt > _WORTH * pixel * pixel * tilted and 0 < 2 * tilted <= room:
            room -= 2 * tilted
            for member in range(size):
                for edge in range(3 * members[member], 3 * members[member] + 3):
                    outline[edge] = opposite[edge] < 0
    return room < most
