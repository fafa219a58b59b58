"""Points on open borders that nearly coincide, as where each side of a seam was rounded on its own."""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.order import bounds
from meshlod.geometry.vectors import apart, point_at
from meshlod.geometry.weld import find_border, scramble, weld
from meshlod.mesh import Mesh

_NEAR = 0.25
"""Twins lie closer together than this share of a short edge at the border."""


class Twins(NamedTuple):
    vertices: np.ndarray
    """The border vertices that have a twin."""
    gap: float
    """The distance between twins that 99% of them are within."""


def weld_within(mesh: Mesh, tolerance: float) -> tuple[Mesh, float]:
    """Join the border points of a welded mesh that lie within `tolerance`. Also gives the farthest move."""
    border = find_border(mesh).nonzero()[0]
    if not len(border):
        return mesh, 0.0
    leaders, gaps = _leaders(mesh.vertices[border], tolerance)
    vertices = mesh.vertices.copy()
    vertices[border] = vertices[border[leaders]]
    return weld(Mesh(vertices, mesh.faces), strays=True), float(gaps.max())


def find_twins(mesh: Mesh, on_border: np.ndarray) -> Twins:
    """The border vertices that have another close by, other than at the far end of a short edge."""
    border = on_border.nonzero()[0]
    faces = mesh.faces[on_border[mesh.faces[:, 0]] | on_border[mesh.faces[:, 1]]]
    corners = mesh.vertices[faces[:: len(faces) // 256 + 1]]
    shortest = np.sort(((corners - corners[:, [1, 2, 0]]) ** 2).sum(axis=2).min(axis=1))
    leaders, gaps = _leaders(mesh.vertices[border], _NEAR * float(np.sqrt(shortest[len(shortest) // 2])))
    if not gaps.any():
        return Twins(border[:0], 0.0)
    leader_of = np.arange(len(mesh.vertices), dtype=np.int32)
    leader_of[border] = border[leaders]
    paired = np.zeros(len(leader_of), np.bool_)
    paired[border[leaders[gaps > 0]]] = True
    led = leader_of[faces]
    paired[led[led == led[:, [1, 2, 0]]]] = False
    is_twin = paired[border[leaders]]
    gaps = np.sort(gaps[is_twin])
    return Twins(border[is_twin], float(gaps[int(0.99 * len(gaps))]) if len(gaps) else 0.0)


def _leaders(points: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """For each point the row of the point that it joins, which may be itself, and the distance to it.

    A point joins the nearest earlier one within `radius` that has joined no other, so no chains form.
    """
    low, high = bounds(points)
    # Any cell of twice the radius or more will do, and this one keeps the cells' numbers within 64 bits.
    cell = max(4 * radius, 1e-15 * float((high - low).max()), 1e-300)
    newest = np.full(1 << int(1.5 * len(points)).bit_length(), -1, np.int32)
    leaders, older = np.empty((2, len(points)), np.int32)
    _find_leaders((points - low) / cell + 1, radius / cell, newest, older, leaders)
    return leaders, np.linalg.norm(points - points[leaders], axis=1)


@compiled
def _find_leaders(
    points: np.ndarray, radius: float, newest: np.ndarray, older: np.ndarray, leaders: np.ndarray
) -> None:
    """Lengths are in cells. The leaders in a cell form a chain from `newest`, a hash table, along `older`."""
    mask = len(newest) - 1
    for row in range(len(points)):
        x, y, z = point = point_at(points, row)
        leaders[row], least = row, radius * radius
        for i in range(int(x - radius), int(x + radius) + 1):
            for j in range(int(y - radius), int(y + radius) + 1):
                for k in range(int(z - radius), int(z + radius) + 1):
                    other = newest[scramble(scramble(scramble(i) + j) + k) >> 32 & mask]
                    while other >= 0:
                        if apart(point, point_at(points, other)) <= least:
                            leaders[row], least = other, apart(point, point_at(points, other))
                        other = older[other]
        if leaders[row] == row:
            slot = scramble(scramble(scramble(int(x)) + int(y)) + int(z)) >> 32 & mask
            older[row], newest[slot] = newest[slot], row
