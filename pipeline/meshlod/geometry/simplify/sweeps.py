"""Collapse the cheapest edges of a mesh in a few quick passes, with no heap and no adjacency.

A sweep goes through the triangles in order. It collapses each one's shortest edge if neither end has been
touched in this sweep and the quadric error is among the lowest. Nothing checks for folds or changes of
topology, so sweeps suit the first, easy collapses, ahead of a decimator that does.
"""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.simplify.forest import Decimated
from meshlod.geometry.simplify.quadrics import best_place, merge, quadrics_of
from meshlod.geometry.vectors import apart, corners_of
from meshlod.mesh import Mesh

_MOST_SWEEPS = 8
_SAMPLE = 128
_MOST_CHEAP = 0.4
"""One sweep considers at most this share of the triangles, the cheapest ones."""
_YIELD = 0.8
"""A sweep removes about this many triangles for each that it considers."""


def sweep(mesh: Mesh, locked: np.ndarray, target: int) -> tuple[Decimated, np.ndarray]:
    """Go down to about `target` triangles, and leave the `locked` vertices alone.

    Also returns, for each remaining triangle, its row in `mesh.faces`.
    """
    points, faces, quadrics = mesh.vertices.copy(), mesh.faces.copy(), quadrics_of(mesh)
    rows, merged_into = np.arange(len(faces), dtype=np.int32), np.arange(len(points), dtype=np.int32)
    merges, count, sample = np.empty((len(points), 2), np.int32), 0, np.empty(_SAMPLE)
    for _ in range(_MOST_SWEEPS):
        if len(faces) < 1.08 * target:
            break
        _sample_costs(points, faces, quadrics, sample)
        sample.sort()
        # A little more, so that rounding does not choose among the equal costs of a regular mesh.
        limit = 1.001 * sample[int(_SAMPLE * min((1 - target / len(faces)) / _YIELD, _MOST_CHEAP))]
        left, count = _sweep(points, faces, quadrics, limit, locked.copy(), merged_into, rows, merges, count)
        faces = faces[:left]
    return Decimated(Mesh(points, faces), merges[:count]), rows[: len(faces)]


@helper
def _shortest_edge(points: np.ndarray, faces: np.ndarray, face: int) -> tuple[int, int]:
    a, b, c = corners_of(points, faces, face)
    # The factors break the ties of regular meshes, which rounding would break differently in each unit.
    ab, bc, ca = apart(a, b), apart(b, c) * 1.0001, apart(c, a) * 1.0002
    first = (bc < min(ab, ca)) + 2 * (ca < min(ab, bc))
    return faces[face, np.uint32(first)] + 0, faces[face, np.uint32(9 >> 2 * first & 3)] + 0


@compiled
def _sample_costs(points: np.ndarray, faces: np.ndarray, quadrics: np.ndarray, sample: np.ndarray) -> None:
    for row in range(len(sample)):
        # Multiples of the golden ratio spread evenly, and fall in step with no pattern in the mesh.
        kept, gone = _shortest_edge(points, faces, int(row * 0.6180339887 % 1 * len(faces)))
        sample[row] = max(best_place(points, quadrics, kept, gone)[1], 0.0)


@compiled
def _sweep(
    points: np.ndarray,
    faces: np.ndarray,
    quadrics: np.ndarray,
    limit: float,
    touched: np.ndarray,
    merged_into: np.ndarray,
    rows: np.ndarray,
    merges: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """Returns the number of triangles that are left, at the start of `faces`, and of merges so far."""
    for face in range(len(faces)):
        kept, gone = _shortest_edge(points, faces, face)
        if touched[np.uint32(kept)] | touched[np.uint32(gone)]:
            continue
        move, cost = best_place(points, quadrics, kept, gone)
        if cost <= limit:
            merge(points, quadrics, kept, gone, move)
            touched[kept] = touched[gone] = True
            merged_into[gone], merges[count, 0], merges[count, 1] = kept, kept, gone
            count += 1
    left = 0
    for face in range(len(faces)):
        a, b, c = merged_into[faces[face, 0]], merged_into[faces[face, 1]], merged_into[faces[face, 2]]
        faces[left, 0], faces[left, 1], faces[left, 2], rows[left] = a, b, c, rows[face]
        left += (a != b) & (b != c) & (c != a)
    return left, count
