"""Decimate to a share of the triangles: quick sweeps first, then fast-simplification, block by block."""

import threading
from itertools import pairwise

import fast_simplification
import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.measure.tree import run_starts
from meshlod.geometry.simplify.borders import Border
from meshlod.geometry.simplify.forest import Decimated
from meshlod.geometry.simplify.sweeps import sweep
from meshlod.geometry.vectors import apart, corners_of, cross, dot, minus, point_at
from meshlod.geometry.weld import renumber
from meshlod.mesh import Mesh

BLOCK_TRIANGLES = 32_000
"""Larger blocks outgrow the processor's cache, and smaller ones lock more vertices on their seams."""
_LEFT_BY_SWEEPS = 1.4
"""Sweeps stop at this multiple of the final count. The last collapses decide the quality."""

# The library keeps its mesh in process-wide variables between the calls that one `simplify` makes.
_ONE_AT_A_TIME = threading.Lock()


def decimate(mesh: Mesh, keys: np.ndarray, border: Border, share: float) -> Decimated:
    """Collapse edges until about `share` of the triangles remain. Only the sweeps simplify borders.

    The triangles are in Z-order, and `keys` are their Z-order keys.
    """
    if share >= 1:
        return Decimated.untouched(mesh)
    # A held vertex keeps about one triangle.
    wanted = share * len(mesh.faces)
    swept, rows = sweep(mesh, border, int(_LEFT_BY_SWEEPS * (wanted + np.count_nonzero(border.held))) + 16)
    points, faces = swept.mesh.vertices, swept.mesh.faces
    if not len(faces):
        return swept
    starts = run_starts(keys[rows], BLOCK_TRIANGLES)
    scratch = np.full(len(points), -1, np.int32)
    locked = border.on_border.copy()
    _lock_seams(faces, starts, scratch.copy(), locked)
    blocks = [
        _decimate_block(points, faces[start:end], locked, wanted / len(faces), scratch)
        for start, end in pairwise(starts.tolist())
    ]
    return Decimated(
        Mesh(points, np.concatenate([block.mesh.faces for block in blocks])),
        np.concatenate([swept.merges, *(block.merges for block in blocks)]),
    )


def _decimate_block(
    points: np.ndarray, faces: np.ndarray, locked: np.ndarray, share: float, scratch: np.ndarray
) -> Decimated:
    """Run fast-simplification on some triangles. `points` and `faces` are changed in place."""
    used = renumber(faces, scratch)
    local, pinned = _pinned(points.take(used, axis=0), faces, locked[used].nonzero()[0])
    unit = _normalise(local, pinned, len(faces))
    # Each pin is a triangle itself, and stands for two locked vertices that keep about one between them.
    target = max(int(share * len(faces)) + 2 * (len(pinned) - len(faces)), 4)
    with _ONE_AT_A_TIME:
        placed, _, merges = fast_simplification.simplify(
            local, pinned, target_count=min(target, len(pinned)), return_collapses=True, preserve_border=True
        )
    merges = np.require(merges, np.int32, "C").reshape(-1, 2)
    left = _apply_merges(merges, placed, unit, used, np.empty((3, len(local)), np.int32), pinned, points)
    return Decimated(Mesh(points, pinned[:left]), used[merges])


def _pinned(points: np.ndarray, faces: np.ndarray, locked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hang a loose triangle on each pair of locked vertices.

    The library locks only the ends of edges that one triangle uses, and so would move a vertex that
    two blocks share at a pinch or along a non-manifold edge.
    """
    if not len(locked):
        return points, faces
    pins = np.empty((-(-len(locked) // 2), 3), np.int32)
    pins[:, 0], pins[:, 1] = locked[: len(pins)], locked[-len(pins) :]
    pins[:, 2] = np.arange(len(points), len(points) + len(pins))
    return np.concatenate([points, points[pins[:, 0]]]), np.concatenate([faces, pins])


@compiled
def _lock_seams(faces: np.ndarray, starts: np.ndarray, block_of: np.ndarray, locked: np.ndarray) -> None:
    for block in range(len(starts) - 1):
        for face in range(starts[block], starts[block + 1]):
            for corner in range(3):
                vertex = faces[face, corner]
                locked[vertex] |= (block_of[vertex] >= 0) & (block_of[vertex] != block)
                block_of[vertex] = block


@compiled
def _normalise(points: np.ndarray, faces: np.ndarray, count: int) -> float:
    """Centre on the first point and scale by twice the mean edge: the library's thresholds are absolute."""
    total, centre = 0.0, point_at(points, 0)
    for face in range(count):
        total += np.sqrt(apart(point_at(points, faces[face, 0]), point_at(points, faces[face, 1])))
    unit = 2 * total / count or 1.0
    for row in range(len(points)):
        for axis in range(3):
            # Rounded, so that the last bits, which change with unit and position, break no ties.
            points[row, axis] = np.rint((points[row, axis] - centre[axis]) / unit * 2**24) / 2**24
    # A triangle without area has a NaN plane, which would freeze its corners at every level.
    for face in range(count):
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        if dot(normal, normal) == 0:
            for corner in range(3):
                points[faces[face, corner], corner] += 1e-7
    return unit


@compiled
def _apply_merges(
    merges: np.ndarray,
    placed: np.ndarray,
    unit: float,
    used: np.ndarray,
    scratch: np.ndarray,
    faces: np.ndarray,
    points: np.ndarray,
) -> int:
    """Bring a block's result back into the whole mesh, in which its vertices have the numbers `used`.

    `placed` has the normalised positions of the vertices that still have a triangle, in their old order.
    Returns the number of triangles that are left, pins aside, at the start of `faces`.
    """
    root, survives, moved = scratch[0], scratch[1], scratch[2]
    for vertex in range(len(root)):
        root[vertex], survives[vertex], moved[vertex] = vertex, 0, 0
    for row in range(len(merges) - 1, -1, -1):
        root[merges[row, 1]], moved[merges[row, 0]] = root[merges[row, 0]], 1
    left = 0
    for face in range(len(faces)):
        a, b, c = root[faces[face, 0]], root[faces[face, 1]], root[faces[face, 2]]
        if (a != b) & (b != c) & (c != a):
            survives[a] = survives[b] = survives[c] = 1
            if c < len(used):
                faces[left, 0], faces[left, 1], faces[left, 2] = used[a], used[b], used[c]
                left += 1
    row, centre = 0, point_at(points, used[0])
    for vertex in range(len(used)):
        if survives[vertex] & moved[vertex]:
            for axis in range(3):
                points[used[vertex], axis] = placed[row, axis] * unit + centre[axis]
        row += survives[vertex]
    return left
