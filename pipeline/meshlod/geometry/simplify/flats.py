"""Remove vertices that add nothing to a surface: those inside a flat region, or along a straight crease.

Meshes of voxels have many, and without them both decimating and measuring take half as long.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.vectors import apart, cross, dot, minus, point_at
from meshlod.geometry.weld import find_border, relabel, scramble
from meshlod.mesh import Mesh

_LARGEST_RING = 16
_WORTH_ANOTHER_PASS = 0.75
"""A pass that leaves less than this share of the triangles is followed by another."""
_FLAT = 1e-12
"""The squared sine of the largest angle that counts as none."""
_ROUND = 0.01
"""No triangle is made whose squared height is below this share of its squared length."""


class Fans(NamedTuple):
    """The triangles around each vertex."""

    first: np.ndarray
    """By vertex, the first of a chain of corners."""
    corners: np.ndarray
    """(3m, 3) the next in the chain, and the ends of the opposite edge."""
    ring: np.ndarray
    """The opposite edges of one vertex."""
    normals: np.ndarray
    """Of its triangles."""


def merge_flats(mesh: Mesh) -> Mesh:
    """The same surface, with the same border, in fewer triangles."""
    points, faces = mesh.vertices, mesh.faces
    locked, ring, normals = (
        find_border(mesh),
        np.empty((_LARGEST_RING, 2), np.int32),
        np.empty((_LARGEST_RING, 3)),
    )
    target, corners = np.arange(len(points), dtype=np.int32), np.empty((faces.size, 3), np.int32)
    while True:
        first, before = np.full(len(points), -1, np.int32), len(faces)
        _merge_flats(points, faces, locked.copy(), Fans(first, corners, ring, normals), target)
        faces = relabel(faces, target)
        if len(faces) >= _WORTH_ANOTHER_PASS * before:
            return Mesh(points, faces)


@helper
def _can_move(
    points: np.ndarray, vertex: int, onto: int, ring: np.ndarray, normals: np.ndarray, size: int
) -> bool:
    """Whether every triangle around `vertex` would stay in its plane and keep its side up."""
    there = point_at(points, onto)
    step = minus(there, point_at(points, vertex))
    for row in range(size):
        normal = point_at(normals, row)
        if dot(normal, step) ** 2 >= _FLAT * dot(normal, normal) * dot(step, step):
            return False
    for row in range(size):
        if ring[row, 0] != onto and ring[row, 1] != onto:
            b, c = point_at(points, ring[row, 0]), point_at(points, ring[row, 1])
            normal = cross(minus(b, there), minus(c, there))
            longest = max(apart(b, there), apart(c, there))
            if dot(normal, point_at(normals, row)) <= 0 or dot(normal, normal) < _ROUND * longest * longest:
                return False
    return True


@helper
def _is_inside(ring: np.ndarray, normals: np.ndarray, size: int) -> bool:
    """Whether the triangles close around the vertex without folding back, as on a two-sided sheet's edge."""
    unmatched = 0
    for row in range(size):
        unmatched += scramble(ring[row, 0] + 0) - scramble(ring[row, 1] + 0)
        normal = point_at(normals, row)
        # Of two opposite normals, one leans away from the first.
        if dot(normal, point_at(normals, 0)) <= 0:
            for other in range(size):
                facing = point_at(normals, other)
                along = dot(normal, facing)
                if along < 0 and along * along > 0.99 * dot(normal, normal) * dot(facing, facing):
                    return False
    return unmatched == 0


@compiled
def _merge_flats(
    points: np.ndarray,
    faces: np.ndarray,
    stays: np.ndarray,
    fans: Fans,
    target: np.ndarray,
) -> None:
    first, corners, ring, normals = fans
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        for corner in range(3):
            at = np.uint32(3 * face + corner)
            corners[at, 0], corners[at, 1], corners[at, 2], first[a] = first[a], b, c, at
            a, b, c = b, c, a
    for vertex in range(len(points)):
        if stays[vertex]:
            continue
        here, row, size = point_at(points, vertex), first[vertex], 0
        while row >= 0 and size < _LARGEST_RING:
            at, slot = np.uint32(row), np.uint32(size)
            one, other = target[np.uint32(corners[at, 1])], target[np.uint32(corners[at, 2])]
            normal = cross(minus(point_at(points, one), here), minus(point_at(points, other), here))
            ring[slot, 0], ring[slot, 1] = one, other
            normals[slot, 0], normals[slot, 1], normals[slot, 2] = normal
            row, size = corners[at, 0], size + (one != other)
        if row >= 0 or size < 3:
            continue
        for neighbour in range(size):
            onto = ring[neighbour, 0]
            if _can_move(points, vertex, onto, ring, normals, size):
                if _is_inside(ring, normals, size):
                    # Its chain no longer lists all its triangles, so the vertex that is kept stays for good.
                    target[vertex], stays[onto] = onto, True
                break
