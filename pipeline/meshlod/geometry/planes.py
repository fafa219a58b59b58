"""Split triangles on the walls of the octree's nodes, and above level 0 on their octant planes too.

Positions here count lattice steps from the grid's origin. Along each axis the planes are numbered
from 0, and a coordinate's zone is `2 * plane` on a plane and `2 * plane + 1` between it and the next.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.mesh import Mesh

_ON_PLANE = 1e-6
"""Steps. Dividing by the step leaves a snapped coordinate about this close to its plane at worst."""


def split_on_planes(
    mesh: Mesh, step: np.ndarray, top: int, halves: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns points, triangles that cross no plane, and (m, 3) the number of the plane below each."""
    room = len(mesh.faces) // 2 + 256
    while True:
        points = np.empty((len(mesh.vertices) + room, 3))
        np.divide(mesh.vertices, step, out=points[: len(mesh.vertices)])
        zones = np.empty(points.shape, np.int32)
        faces, regions = np.empty((2, len(mesh.faces) + room, 3), np.int32)
        stack = np.empty((256, 3), np.int32)
        point_count, face_count = _split_faces(
            mesh.faces, len(mesh.vertices), top, halves, stack, points, zones, faces, regions
        )
        if face_count >= 0:
            return points[:point_count], faces[:face_count], regions[:face_count]
        room *= 4


@helper
def _plane(number: int, top: int, halves: int) -> float:
    return float((number >> halves) * top + (number & halves) * ((top + 1) // 2))


@helper
def _locate(points: np.ndarray, zones: np.ndarray, row: int, top: int, halves: int) -> None:
    for axis in range(3):
        value = points[row, axis]
        number = int((value + _ON_PLANE) / top) << halves
        number += halves & (value + _ON_PLANE >= _plane(number + 1, top, halves))
        plane = _plane(number, top, halves)
        if abs(value - plane) <= _ON_PLANE:
            points[row, axis], zones[row, axis] = plane, 2 * number
        else:
            zones[row, axis] = 2 * number + 1


@helper
def _cut_edge(
    points: np.ndarray, zones: np.ndarray, a: int, b: int, axis: int, plane: float, row: int
) -> None:
    """Add the point where an edge meets a plane, computed from the lower end so that both sides agree."""
    if zones[a, axis] > zones[b, axis]:
        a, b = b, a
    share = (plane - points[a, axis]) / (points[b, axis] - points[a, axis])
    for other in range(3):
        start, end = points[a, other], points[b, other]
        points[row, other] = min(max(start + share * (end - start), min(start, end)), max(start, end))
    points[row, axis] = plane


@helper
def _in_one_zone(zones: np.ndarray, faces: np.ndarray, face: int) -> bool:
    a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    differences = 0
    for axis in range(3):
        differences |= (zones[a, axis] ^ zones[b, axis]) | (zones[a, axis] ^ zones[c, axis])
    return differences == 0


@compiled
def _split_faces(
    whole: np.ndarray,
    point_count: int,
    top: int,
    halves: int,
    stack: np.ndarray,
    points: np.ndarray,
    zones: np.ndarray,
    faces: np.ndarray,
    regions: np.ndarray,
) -> tuple[int, int]:
    for point in range(point_count):
        _locate(points, zones, point, top, halves)
    face_count = 0
    for face in range(len(whole)):
        if face_count < len(faces) and _in_one_zone(zones, whole, face):  # nearly all are
            row = np.uint32(face_count)
            for column in range(3):
                faces[row, column] = whole[face, column]
                regions[row, column] = max(zones[np.uint32(whole[face, 0]), column] - 1, 0) >> 1
            face_count += 1
            continue
        stack[0, 0], stack[0, 1], stack[0, 2], depth = whole[face, 0], whole[face, 1], whole[face, 2], 1
        while depth:
            if point_count + 2 > len(points) or face_count == len(faces):
                return -1, -1
            depth -= 1
            a, b, c = stack[depth, 0] + 0, stack[depth, 1] + 0, stack[depth, 2] + 0
            # All triangles rank the planes alike, so neighbours cut their shared edge in the same order.
            # The roundest number goes first, which halves a long triangle instead of peeling it.
            rank = axis = number = 0
            for candidate in range(3):
                first = (min(min(zones[a, candidate], zones[b, candidate]), zones[c, candidate]) >> 1) + 1
                last = (max(max(zones[a, candidate], zones[b, candidate]), zones[c, candidate]) - 1) >> 1
                regions[face_count, candidate] = max(last, 0)
                if first <= last:
                    while last & (last - 1) >= first:
                        last &= last - 1
                    if last & -last > rank:
                        rank, axis, number = last & -last, candidate, last
            if not rank:
                faces[face_count, 0], faces[face_count, 1], faces[face_count, 2] = a, b, c
                face_count += 1
                continue
            # Turn the triangle until ab crosses the plane and c is on it or on b's side.
            zone, plane = 2 * number, _plane(number, top, halves)
            while (zones[a, axis] - zone) * (zones[b, axis] - zone) >= 0 or (zones[a, axis] - zone) * (
                zones[c, axis] - zone
            ) > 0:
                a, b, c = b, c, a
            p = point_count
            _cut_edge(points, zones, a, b, axis, plane, p)
            _locate(points, zones, p, top, halves)
            point_count += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = p, b, c
            depth += 1
            if zones[c, axis] != zone:
                q = point_count
                _cut_edge(points, zones, a, c, axis, plane, q)
                _locate(points, zones, q, top, halves)
                point_count += 1
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = p, c, q
                depth, c = depth + 1, q
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = a, p, c
            depth += 1
    return point_count, face_count
