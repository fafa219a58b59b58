"""Aim the viewer's camera so that the selected meshes fill the picture."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod_tasks.view.anatomy import Anatomy

_FOCAL_LENGTH = 1 / math.tan(math.pi / 8)  # The viewer's field of view is 45 degrees high.
_NARROWEST_ASPECT = 1.1  # Of the 3D panel, in a landscape window with the side panel open.
_MARGIN = 1.08
_OFF_MIDLINE = 0.06  # Of the width.
# Views along x, y and z, each as the directions that are down and ahead on the screen.
_AXIS_VIEWS = np.array([[[0, 0, -1], [-1, 0, 0]], [[0, 0, -1], [0, 1, 0]], [[0, 1, 0], [0, 0, 1]]])
# A view with a larger weight is taken unless another shows that many times more of the meshes.
_AXIS_WEIGHTS = (1, 1, 1.5)  # Along z is the viewer's own default.
_ANATOMICAL_WEIGHTS = (30, 10, 1)  # From the side, from the front, from above.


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
    meshes: Sequence[Mesh], anatomy: Anatomy | None = None, names: Iterable[str] = (), sliced: bool = False
) -> Camera:
    """Face the broadest side, upright if `anatomy` is known, from as near as keeps every point in view.

    With `sliced`, the centre is such that each of the three slices through it cuts a mesh.
    """
    whole = Mesh.concatenate(meshes)
    low, high = whole.vertices.min(axis=0), whole.vertices.max(axis=0)
    centre, size = (low + high) / 2, float((high - low).max()) or 1.0
    if sliced:
        if anatomy:  # A slice on the midline would run through the gap between the hemispheres.
            centre = centre + _OFF_MIDLINE * (high - low) * anatomy.right
        centre = _into_meshes(centre, meshes)
    points, extent = (whole.vertices - centre) / size, (high - low) / size
    a, b, c = (points[corner] for corner in whole.faces.T)
    # The box alone would view a slanted sheet edge on, and the surface alone a row of objects end on.
    seen = np.abs(np.cross(b - a, c - a)).sum(axis=0) * np.roll(extent, 1) * np.roll(extent, 2)

    if anatomy is None:
        views, weights = _AXIS_VIEWS, np.array(_AXIS_WEIGHTS)
    else:
        right, front, up = anatomy
        inwards = -right if anatomy.is_right_hemisphere(whole.vertices, names) else right
        views = np.array([[-up, inwards], [-up, -front], [-front, -up]])
        weights = np.array(_ANATOMICAL_WEIGHTS)
    down, ahead = views[int(np.argmax(np.abs(views[:, 1]) @ seen * weights))]

    across, downwards, away = np.array([np.cross(down, ahead), down, ahead]) @ points.T
    # What is nearer than the centre looks larger.
    half_height = np.maximum(np.abs(across) / _NARROWEST_ASPECT, np.abs(downwards)) - away / _FOCAL_LENGTH
    height = 2 * _MARGIN * size * float(half_height.max())
    return Camera(centre, quaternion(down, ahead), height or size, 2 * size * float(np.abs(points).max()))


def quaternion(down: np.ndarray, ahead: np.ndarray) -> list[float]:
    """The viewer's x, y, z, w for a view in which these two directions are down and ahead on the screen."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_matrix(np.column_stack([np.cross(down, ahead), down, ahead]))
    return [round(part, 4) + 0.0 for part in turn.as_quat(canonical=True).tolist()]


def _into_meshes(point: np.ndarray, meshes: Sequence[Mesh]) -> np.ndarray:
    """Move each coordinate whose plane misses every mesh to the middle of the nearest one."""
    lows = np.array([mesh.vertices.min(axis=0) for mesh in meshes])
    highs = np.array([mesh.vertices.max(axis=0) for mesh in meshes])
    middles = (lows + highs) / 2
    nearest = middles[np.abs(middles - point).argmin(axis=0), range(3)]
    return np.where(((lows < point) & (point < highs)).any(axis=0), point, nearest)
