"""Measures of a surface that share no code with what makes it."""

import numpy as np
import trimesh


def welded(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=True)


def is_closed(mesh):
    """Every edge is run equally often in both directions."""
    edges = np.asarray(mesh.faces)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
    return np.array_equal(np.sort(edges @ [1 << 32, 1]), np.sort(edges @ [1, 1 << 32]))


def volume(mesh):
    a, b, c = (np.asarray(mesh.vertices, float) - mesh.vertices[0])[mesh.faces].transpose(1, 0, 2)
    return float((np.cross(a, b) * c).sum() / 6)


def area(mesh):
    return float(trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).area)


def topology(mesh):
    """The number of pieces and of handles of a surface, which must be a closed manifold."""
    surface = welded(mesh)
    assert surface.is_watertight
    assert surface.is_winding_consistent
    return surface.body_count, surface.body_count - surface.euler_number // 2


def winding_numbers(mesh, points):
    """1 inside and 0 outside; anything else shows a surface that is inside out or passes through itself."""
    numbers = []
    for point in points:
        a, b, c = (mesh.vertices - point)[mesh.faces].transpose(1, 0, 2)
        la, lb, lc = (np.linalg.norm(corner, axis=1) for corner in (a, b, c))
        below = la * lb * lc + (a * b).sum(1) * lc + (b * c).sum(1) * la + (c * a).sum(1) * lb
        numbers.append(np.arctan2((np.cross(a, b) * c).sum(1), below).sum() / (2 * np.pi))
    return np.round(numbers).astype(int)
