"""Where a file puts its voxels, and what the options make of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Triple, Volume

_UNIT_NAMES = {"nm": "nanometres", "um": "micrometres", "mm": "millimetres"}


class Request(NamedTuple):
    """What every reader is told."""

    options: VolumeOptions
    unit: str | None = None
    """Takes the place of the file's own."""
    space: str = "stored"


class Grid(NamedTuple):
    """What a file says of its voxels' place."""

    affine: np.ndarray
    """(3, 4), as `Volume.affine`."""
    unit: str | None
    sized: bool = True
    """False if the file gives no voxel size, so that the affine has steps of 1."""
    usual_unit: str = "nm"
    """What is assumed if there is no `unit`."""
    first_index: Triple = (0, 0, 0)
    """What the format calls the first voxel, and so where `box` counts from."""


Opened = tuple[Volume, Grid]
"""What a reader returns. The volume has no `affine` or `unit` yet."""


def from_corner(size: Sequence[float] | np.ndarray, corner: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.column_stack([np.diag(np.array(size, np.float64)), corner])


def from_centres(affine: np.ndarray) -> np.ndarray:
    """The (3, 4) affine of index space, from one that takes whole indices to voxel centres."""
    shifted = np.array(affine, np.float64)[:3]
    with np.errstate(all="ignore"):
        shifted[:, 3] -= shifted[:, :3].sum(axis=1) / 2
    return shifted


def unsized() -> Grid:
    return Grid(np.eye(3, 4), None, sized=False)


def place(volume: Volume, grid: Grid, request: Request) -> None:
    """Set the volume's `affine` and `unit`, and note what had to be assumed."""
    affine, given = grid.affine.copy(), request.options.voxel_size
    volume.unit = grid.unit or grid.usual_unit
    if request.unit == "voxel":
        # The linked volume's voxel centres are at whole numbers.
        volume.affine = from_corner(np.broadcast_to(given or 1.0, 3), (-0.5, -0.5, -0.5))
        volume.space = volume.axes = None
        return
    if not _is_usable(affine):
        raise InputError("its voxel size or transform is zero, not finite, or flattens the volume")
    if not (grid.sized or given or request.unit):
        raise InputError("it gives no voxel size: add one, such as --voxel-size 8,8,40 --unit nm")
    steps = np.linalg.norm(affine[:, :3], axis=0)
    if given:
        # The point of the grid that lies at the origin stays there.
        origin = np.linalg.solve(affine[:, :3] / steps, affine[:, 3]) / steps
        affine[:, :3] = affine[:, :3] / steps * given
        affine[:, 3], steps = affine[:, :3] @ origin, np.broadcast_to(given, 3)
    volume.affine = affine
    size = " x ".join(f"{step:g}" for step in steps)
    if not (grid.sized or given):
        volume.notes += (f"it gives no voxel size, so 1 {request.unit} is assumed (see --voxel-size)",)
    elif not (grid.unit or request.unit):
        assumed = _UNIT_NAMES[volume.unit]
        volume.notes += (f"it gives no unit, so voxels are assumed to be {size} {assumed} (see --unit)",)
    elif grid.unit and request.unit not in (None, grid.unit) and not given:
        volume.notes += (f"its voxels of {size} {grid.unit} are taken as {request.unit}, as --unit says",)


def _is_usable(affine: np.ndarray) -> bool:
    if not (np.abs(affine) < 1e30).all():
        return False
    steps = np.linalg.norm(affine[:, :3], axis=0)
    return bool((steps > 1e-30).all() and abs(np.linalg.det(affine[:, :3] / steps)) > 1e-6)


def check_mip(mip: int, scales: int) -> None:
    if mip >= scales:
        known = "only one scale" if scales == 1 else f"the scales 0 to {scales - 1}"
        raise InputError(f"--mip {mip} was asked for, but it has {known}")
