"""Remove the terraces between thick sections.

Where sections are thick, the outline in each is known exactly, and nothing is known between them. A filter
that is wide enough for the terraces would shrink the outlines. So the outlines are held, and the surface
between them is bent until its curvature is as even as that of its surroundings. That is the method of
Schneider and Kobbelt, "Geometric fairing of irregular meshes for free-form surface design" (2001).

Lengths are those of space, in the shortest edge of a voxel.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.filters import (
    FREE_AXES,
    Steps,
    blurred,
    blurring_steps,
    fairing_steps,
    smoothed,
)
from meshlod.geometry.meshing.smooth.lanes import add, inner, load, multiply, outer, scale, store, subtract
from meshlod.geometry.meshing.smooth.net import QuadNet, area_normals, diagonals

_THINNEST, _THICKEST = 1.5, 10.0
"""In voxels. Thinner sections have no terraces to speak of, and thicker ones get no more passes."""
_ROUNDS = 3
_POLISH = fairing_steps(4, 1.0)
_HOLD, _WALL_HOLD = 0.7, 10.0
"""How firmly a quad on an outline stays where it is, and a vertex of a wall, whose rim would slide down."""
_MOST_STEP, _MOST_RISE = 0.5, 0.55
"""In voxels: how far a round moves a vertex, and how far it takes one outward across sections."""


class Membrane(NamedTuple):
    """How the surface's area changes with the heights of its vertices."""

    weights: np.ndarray
    """(m, 4) for each quad, of the rises along its diagonals: the first squared, the second squared, their
    product; and of its mean height squared."""
    pulls: np.ndarray
    """A field of the area's gradient, with each vertex's share of the area in the last lane."""
    stiffness: np.ndarray
    """For each vertex, the weight of its own height squared."""


def thick_axes(voxel: np.ndarray) -> np.ndarray:
    """(3,) whether sections are stacked along each axis."""
    return voxel >= max(0.7 * voxel.max(), _THINNEST)


def section_passes(voxel: np.ndarray) -> int:
    """How many voxels far `span_sections` carries a change."""
    if not thick_axes(voxel).any():
        return 0
    return _ROUNDS * (sum(map(len, _steps_for(voxel))) + len(_POLISH) + 2)


def span_sections(net: QuadNet, offsets: np.ndarray, voxel: np.ndarray) -> np.ndarray:
    """The offsets of a surface that has no steps within a section, without the terraces too."""
    if not section_passes(voxel):
        return offsets
    (evening, solving), start, count = _steps_for(voxel), offsets.copy(), len(offsets)
    edges, thick = np.array([*voxel, 0], np.float32), np.flatnonzero(thick_axes(voxel))
    holds = np.array([0 if side // 2 in thick else _HOLD for side in range(6)], np.float32)
    weight = np.float32(4) / net.valences
    walls = _WALL_HOLD * (1 - (_unit(area_normals(net, offsets))[:, thick] ** 2).sum(axis=1)) ** 2
    walls[net.pins > 0] = _WALL_HOLD
    for _ in range(_ROUNDS):
        membrane = Membrane(*(np.zeros(s, np.float32) for s in (net.quads.shape, (count, 4), count)))
        _stretch(net, offsets, edges[None], holds, membrane)
        ways = area_normals(net, offsets) * FREE_AXES[net.pins]
        normals = _unit(ways / edges.clip(1))
        curvature = np.zeros_like(offsets)
        curvature[:, 0], curvature[:, 1] = _inner(membrane.pulls, normals), membrane.pulls[:, 3]
        even = blurred(net, curvature * weight[:, None], evening)
        loads = even[:, 0] / even[:, 1].clip(1e-3) * curvature[:, 1] - curvature[:, 0]
        heights = np.zeros(count, np.float32)
        risen = _inner((offsets - start) * edges, normals)
        loads -= walls * risen
        membrane.stiffness[:] += walls
        _relax(
            net.quads, membrane, np.array(solving, np.float32), (loads, risen, walls), heights, loads.copy()
        )
        # The shortest way to that height, in voxels, leaves the most room within the error.
        ways = _unit(ways)
        offsets += (
            ways * (heights / _inner(normals, ways * edges).clip(1)).clip(-_MOST_STEP, _MOST_STEP)[:, None]
        )
        for axis in thick:
            outward = ways[:, axis]
            offsets[:, axis] -= outward * (outward * offsets[:, axis] - _MOST_RISE).clip(0)
        offsets = smoothed(net, offsets, _POLISH)
    return offsets


def _steps_for(voxel: np.ndarray) -> tuple[Steps, Steps]:
    """For evening out the curvature, and for solving. Terraces widen with the sections' thickness."""
    thickness = min(float(voxel.max()), _THICKEST)
    evening, solving = round(2 + 1.8 * thickness), round(10 + 2.6 * thickness)
    return blurring_steps(evening, 11 / evening**2), blurring_steps(solving, 10 / solving**2)


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]


def _unit(field: np.ndarray) -> np.ndarray:
    return field / np.sqrt(_inner(field, field) + np.float32(1e-20))[:, None]


@compiled
def _stretch(
    net: QuadNet, offsets: np.ndarray, edges: np.ndarray, holds: np.ndarray, membrane: Membrane
) -> None:
    weights, pulls, stiffness = membrane
    for quad in range(len(net.quads)):
        u, v = diagonals(net, offsets, quad)
        u, v = multiply(u, load(edges, 0)), multiply(v, load(edges, 0))
        normal = outer(u, v)
        area = np.sqrt(inner(normal, normal)) / np.float32(2) + np.float32(1e-3)
        own = scale((inner(v, v), inner(u, u), -inner(u, v), area * area), np.float32(0.25) / area)
        store(weights, quad, (own[0], own[1], own[2], holds[net.sides[quad]] / np.float32(16)))
        for turn in range(4):
            vertex = net.quads[quad, turn]
            pull = add(scale(v if turn & 1 else u, own[turn & 1]), scale(u if turn & 1 else v, own[2]))
            before = load(pulls, vertex)
            store(pulls, vertex, add(before, pull) if turn & 2 else subtract(before, pull))
            pulls[vertex, 3] += own[3]
            stiffness[vertex] += own[turn & 1] + weights[quad, 3]


@compiled
def _relax(
    quads: np.ndarray,
    membrane: Membrane,
    steps: np.ndarray,
    given: tuple[np.ndarray, np.ndarray, np.ndarray],
    heights: np.ndarray,
    left: np.ndarray,
) -> None:
    """Find the `heights` that bear the given loads, where the outlines have risen by the given heights."""
    loads, risen, walls = given
    for step in steps:
        for quad in range(len(quads)):
            a, b, c, d = quads[quad, 0], quads[quad, 1], quads[quad, 2], quads[quad, 3]
            first, second, both, hold = load(membrane.weights, quad)
            u, v = heights[c] - heights[a], heights[d] - heights[b]
            u, v = first * u + both * v, both * u + second * v
            hold *= (
                heights[a] + heights[b] + heights[c] + heights[d] + risen[a] + risen[b] + risen[c] + risen[d]
            )
            left[a] -= hold - u
            left[b] -= hold - v
            left[c] -= hold + u
            left[d] -= hold + v
        for row in range(len(heights)):
            heights[row] += step * left[row] / (np.float32(2) * membrane.stiffness[row] + np.float32(1e-6))
            left[row] = loads[row] - walls[row] * heights[row]
