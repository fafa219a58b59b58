"""Aim the viewer's camera so that the selected meshes fill the picture."""

import math
from collections.abc import Iterable, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod_tasks.view.anatomy import Anatomy

_FOCAL_LENGTH = 1 / math.tan(math.pi / 8)  # The viewer's field of view is 45 degrees high.
_NARROWEST_ASPECT = 1.1  # Of the 3D panel, in a landscape window with the side panel open.
_MARGIN = 1.08
_OFF_MIDLINE = 0.06  # Of the width.
_WELL_WITHIN = 0.8
# Views along x, y and z, each as the directions that are down and ahead on the screen.
_AXIS_VIEWS = np.array([[[0, 0, -1], [-1, 0, 0]], [[0, 0, -1], [0, 1, 0]], [[0, 1, 0], [0, 0, 1]]])
# A view with a larger weight is taken unless another shows that many times more of the meshes.
_AXIS_WEIGHTS = (1, 1, 1.5)  # Along z is the viewer's own default.
_ANATOMICAL_WEIGHTS = (30, 10, 1)  # From the side, from the front, from above.
# From any side, the point that is nearest to an edge of the picture lies furthest in one of these directions.
_TELLING = np.array(
    [
        np.eye(3)[[sideways, depth]].T @ (sign * slope, nearness / _FOCAL_LENGTH)
        for sideways, depth in permutations(range(3), 2)
        for sign, slope, nearness in product((-1, 1), (0, 1, 1 / _NARROWEST_ASPECT), (-1, 1))
    ]
)


class Bulk(NamedTuple):
    """All of a mesh that decides the camera."""

    points: np.ndarray
    """(n, 3): its outermost vertices, in nanometres."""
    areas: np.ndarray
    """(3,): how much of its surface faces along each axis."""

    @staticmethod
    def of(mesh: Mesh) -> "Bulk":
        a, b, c = (mesh.vertices[corner] for corner in mesh.faces.T)
        outermost = {int((mesh.vertices @ direction).argmax()) for direction in _TELLING}
        return Bulk(mesh.vertices[sorted(outermost)], np.abs(np.cross(b - a, c - a)).sum(axis=0) / 2)

    @staticmethod
    def of_box(corners: np.ndarray) -> "Bulk":
        sides = corners[1] - corners[0]
        return Bulk(np.array(list(product(*corners.T))), 2 * np.roll(sides, 1) * np.roll(sides, 2))


class Camera(NamedTuple):
    """Lengths are in nanometres."""

    centre: np.ndarray
    """(3,): the point that is looked at, where the slices also cross."""
    orientation: list[float]
    height: float
    """Of the picture, at the centre's distance."""
    span: float
    """The side of the smallest cube about the centre that holds the meshes."""


def fit_camera(
    bulks: Sequence[Bulk],
    anatomy: Anatomy | None = None,
    side: str | None = None,
    names: Iterable[str] = (),
    sliced: Sequence[Bulk] = (),
) -> Camera:
    """Face `side` or else the broadest, upright if `anatomy` is known, from as near as keeps all in view.

    The centre is such that each of the three slices through it cuts one of `sliced`.
    """
    whole = np.concatenate([bulk.points for bulk in bulks])
    low, high = whole.min(axis=0), whole.max(axis=0)
    centre, size = (low + high) / 2, float((high - low).max()) or 1.0
    if sliced:
        if anatomy:  # A slice on the midline would run through the gap between the hemispheres.
            centre = centre + _OFF_MIDLINE * (high - low) * anatomy.right
        centre = _into_meshes(centre, sliced)
    points, extent = (whole - centre) / size, (high - low) / size
    # The box alone would view a slanted sheet edge on, and the surface alone a row of objects end on.
    seen = sum(bulk.areas for bulk in bulks) * np.roll(extent, 1) * np.roll(extent, 2)

    if anatomy is None:
        views, weights = _AXIS_VIEWS, np.array(_AXIS_WEIGHTS)
    else:
        outer = "right" if anatomy.is_right_hemisphere(whole, names) else "left"
        views = np.array([anatomy.view_from(side or usual) for usual in (outer, "front", "top")])
        weights = np.array(_ANATOMICAL_WEIGHTS)
    down, ahead = views[int(np.argmax(np.abs(views[:, 1]) @ seen * weights))]

    across, downwards, away = np.array([np.cross(down, ahead), down, ahead]) @ points.T
    # What is nearer than the centre looks larger.
    half_height = np.maximum(np.abs(across) / _NARROWEST_ASPECT, np.abs(downwards)) - away / _FOCAL_LENGTH
    height = 2 * _MARGIN * size * float(half_height.max())
    return Camera(centre, quaternion(down, ahead), height or size, 2 * size * float(np.abs(points).max()))


def quaternion(down: np.ndarray, ahead: np.ndarray) -> list[float]:
    """The viewer's x, y, z, w for a view in which these two directions are down and ahead on the screen."""
    # SciPy would do this, but takes longer to import than all the rest of a link takes.
    turn = np.column_stack([np.cross(down, ahead), down, ahead]).astype(float)
    trace, spin = np.trace(turn), (turn - turn.T)[[2, 0, 1], [1, 2, 0]]
    # Each row is the quaternion times one of its own parts, of which the largest is the safest to divide by.
    rows = np.block([[turn + turn.T + (1 - trace) * np.eye(3), spin[:, None]], [spin, 1 + trace]])
    best = rows[rows.diagonal().argmax()]
    return [round(part, 4) + 0.0 for part in (best / np.linalg.norm(best)).tolist()]


def _into_meshes(point: np.ndarray, bulks: Sequence[Bulk]) -> np.ndarray:
    """Move each coordinate whose plane misses every mesh to the middle of the nearest one."""
    lows = np.array([bulk.points.min(axis=0) for bulk in bulks])
    highs = np.array([bulk.points.max(axis=0) for bulk in bulks])
    middles = (lows + highs) / 2
    nearest = middles[np.abs(middles - point).argmin(axis=0), range(3)]
    # A plane that only grazes a mesh's box would show next to nothing of it.
    cuts = np.abs(point - middles) < _WELL_WITHIN * (highs - lows) / 2
    return np.where(cuts.any(axis=0), point, nearest)
