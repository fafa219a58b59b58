"""Closed surfaces around a tree of nodes that each have a radius."""

from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod.sources.surfacing.curves import Curves, lengths
from meshlod.sources.surfacing.limits import check_generated
from meshlod.sources.surfacing.tubes import sharp_turns, swept

_CAP = np.radians([45, 84])
"""The latitudes of the rings that round a tube's end."""
_BALL_SIDES = 24
_WITHIN_A_BALL = 0.95
"""A tube starts this much narrower than its ball, or its corners would show through the ball's facets."""


class Skeleton(NamedTuple):
    points: np.ndarray
    radii: np.ndarray
    parents: np.ndarray
    """Each node's parent by its row, or -1. They form no loop."""
    balls: np.ndarray
    """Whether each node is drawn as a ball, as a cell body is."""


def skeleton_triangles(skeleton: Skeleton, sides: int) -> int:
    """Roughly what `skeleton_surface` makes."""
    tips = len(skeleton.parents) - len(np.unique(skeleton.parents)) + 1
    return 2 * sides * (len(skeleton.points) + 6 * tips) + _BALL_SIDES**2 * int(skeleton.balls.sum())


def skeleton_surface(skeleton: Skeleton, sides: int) -> Mesh:
    """A tube with round ends for each branch, and the balls. Each is closed; they overlap at forks."""
    points, radii, parents, balls = _without_repeats(skeleton)
    check_generated(
        skeleton_triangles(Skeleton(points, radii, parents, balls), sides),
        "the tubes",
        "use fewer tube sides",
    )
    meshes = [_balls(points[balls], radii[balls])] if balls.any() else []
    if (parents >= 0).any():
        radii = np.where(balls, radii * _WITHIN_A_BALL, radii)
        nodes, sizes = _branches(parents, radii)
        # A tube ends at a sharp turn, and another begins. Their round ends make the elbow.
        sharp = sharp_turns(Curves(points[nodes], sizes), radii[nodes])
        sharp[np.cumsum(sizes) - 1] = sharp[np.cumsum(sizes) - sizes] = False
        place = np.cumsum(1 + sharp) - 1 - sharp
        sizes = np.diff(np.sort(np.r_[place[sharp], place[np.cumsum(sizes) - 1]]), prepend=-1)
        nodes = np.repeat(nodes, 1 + sharp)
        meshes.append(swept(*_rounded(Curves(points[nodes], sizes), radii[nodes]), sides))
    return Mesh.concatenate(meshes)


def _without_repeats(skeleton: Skeleton) -> Skeleton:
    """A node that lies on its parent gives way to it. One that is left alone becomes a ball."""
    points, radii, parents, balls = skeleton
    repeats = (parents >= 0) & (lengths(points - points[parents]) <= 1e-6 * radii)
    stands_for = np.where(repeats, parents, np.arange(len(parents)))
    while ((further := stands_for[stands_for]) != stands_for).any():
        stands_for = further
    radii, balls, rows = radii.copy(), balls.copy(), np.cumsum(~repeats) - 1
    np.maximum.at(radii, stands_for, skeleton.radii)
    balls[stands_for[skeleton.balls]] = True
    parents = np.where(parents < 0, -1, rows[stands_for[parents]])[~repeats]
    alone = (parents < 0) & (np.bincount(parents[parents >= 0], minlength=len(parents)) == 0)
    return Skeleton(points[~repeats], radii[~repeats], parents, balls[~repeats] | alone)


def _branches(parents: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of each branch, end to end, and their counts. A branch goes on into the thickest child."""
    children = np.flatnonzero(parents >= 0)
    children = children[np.lexsort((-radii[children], parents[children]))]
    thickest = np.diff(parents[children], prepend=-1) != 0
    onward = np.full(len(parents), -1)
    onward[parents[children[thickest]]] = children[thickest]
    following, nodes, sizes = onward.tolist(), [], []
    for node in children[~thickest | (parents[parents[children]] < 0)].tolist():
        branch = [int(parents[node])]
        while node >= 0:
            branch.append(node)
            node = following[node]
        nodes += branch
        sizes.append(len(branch))
    return np.array(nodes), np.array(sizes)


def _rounded(curves: Curves, radii: np.ndarray) -> tuple[Curves, np.ndarray]:
    """With further points beyond both ends of each curve, whose radii shrink as a ball's sections do."""
    copies = np.ones(len(radii), int)
    copies[curves.first] = copies[curves.last] = 1 + len(_CAP)
    longer = Curves(np.repeat(curves.points, copies, axis=0), curves.sizes + 2 * len(_CAP))
    narrowing = np.repeat(radii, copies)
    for ends, tips, inward in ((curves.first, longer.first, 1), (curves.last, longer.last, -1)):
        outward = curves.points[ends] - curves.points[ends + inward]
        outward *= (radii[ends] / lengths(outward))[:, None]
        for step, latitude in enumerate(_CAP[::-1]):
            longer.points[tips + inward * step] += outward * np.sin(latitude)
            narrowing[tips + inward * step] *= np.cos(latitude)
    return longer, narrowing


def _balls(centres: np.ndarray, radii: np.ndarray) -> Mesh:
    latitudes = np.radians(np.linspace(-90, 90, _BALL_SIDES // 2 + 1).clip(-89, 89))
    axis = np.outer(np.sin(latitudes), (0, 0, 1))
    points = (centres[:, None] + radii[:, None, None] * axis).reshape(-1, 3)
    curves = Curves(points, np.full(len(radii), len(latitudes)))
    return swept(curves, np.outer(radii, np.cos(latitudes)).ravel(), _BALL_SIDES)
