"""Where a file puts its voxels, and what the options make of that."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.volume import Triple
from meshlod.units import NANOMETRES, SPELLED_OUT

Vector = Sequence[float] | np.ndarray


class VoxelGrid(NamedTuple):
    affine: np.ndarray
    """(3, 4), as `Volume.affine`."""
    unit: str | None
    """A key of `NANOMETRES`, if the file gives one."""
    sized: bool = True
    """False if the file gives no voxel size, so that the affine has steps of 1."""
    usual_unit: str = "nm"
    """What is assumed if there is no `unit`."""
    first_index: Triple = (0, 0, 0)
    """What the format calls the first voxel, and so where `box` counts from."""
    space: str | None = None
    axes: str | None = None
    placed_anew: str | None = None
    """As `Volume.placed_anew`."""
    former: "VoxelGrid | None" = None
    """The grid without that. The options may make the two the same."""

    def instead_of(self, former: "VoxelGrid | None", what: str) -> "VoxelGrid":
        return self._replace(placed_anew=what, former=former and (former.former or former))

    @property
    def steps(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:, :3], axis=0)

    def in_ras(self, to_ras: np.ndarray) -> "VoxelGrid":
        return self.moved(to_ras)._replace(space="RAS", axes="RAS")

    def moved(self, matrix: np.ndarray) -> "VoxelGrid":
        return self._replace(affine=matrix @ np.vstack([self.affine, (0, 0, 0, 1)]))


def from_corner(size: Vector, corner: Vector = (0, 0, 0)) -> np.ndarray:
    """The affine of upright voxels, the first of which has this corner."""
    return np.column_stack([np.diag(np.array(size, np.float64)), corner])


def from_centre(size: Vector, centre: Vector = (0, 0, 0)) -> np.ndarray:
    return from_centres(from_corner(size, centre))


def from_centres(affine: np.ndarray) -> np.ndarray:
    """The (3, 4) affine of index space, from one that takes whole indices to voxel centres."""
    shifted = np.array(affine, np.float64)[:3]
    shifted[:, 3] -= shifted[:, :3].sum(axis=1) / 2
    return shifted


def oriented(grid: VoxelGrid, axes: str, wanted: str) -> tuple[VoxelGrid, list[str]]:
    """A grid whose x, y and z grow in these anatomical directions, turned into RAS if that is `wanted`."""
    grid = grid._replace(space=axes, axes=axes)
    if axes == "RAS":
        return grid, []
    if wanted != "ras":
        return grid, [f"its coordinates are {axes}, and are not moved into RAS (see --space ras)"]
    order = np.eye(3)[:, ["RLAPSI".index(letter) // 2 for letter in axes]]
    signs = [1 if letter in "RAS" else -1 for letter in axes]
    return grid.in_ras(np.column_stack([order * signs, np.zeros(3)])), [f"moved from {axes} into RAS"]


def offset_note(what: str, offset: Vector, unit: str | None, given: str | None) -> list[str]:
    """Names the flag that applies an x, y, z offset in the file's `unit`."""
    factor = 1 if given or unit in (None, "um", "mm") else NANOMETRES[unit or "nm"]
    numbers = ",".join(f"{value * factor:.12g}" for value in offset)
    return [f"{what} is not applied (--offset {numbers} applies it)"] if np.any(offset) else []


def placed_anew(grid: VoxelGrid, voxel_size: Sequence[float], unit: str | None) -> str | None:
    """`grid.placed_anew`, unless these options leave it no effect."""
    if grid.former is None:
        return grid.placed_anew
    try:
        before, now = (settled(one, voxel_size, unit)[0] for one in (grid.former, grid))
    except InputError:
        return None  # No dataset was built with them.
    return None if before.unit == now.unit and (before.affine == now.affine).all() else grid.placed_anew


def relative_sizes(own: VoxelGrid, scales: Iterable[VoxelGrid]) -> list[np.ndarray]:
    """The voxel size of each scale as a multiple of `own`'s. None at all if one cannot be read."""
    try:
        return [one.steps / own.steps for one in scales]
    except InputError:
        return []


def settled(grid: VoxelGrid, voxel_size: Sequence[float], unit: str | None) -> tuple[VoxelGrid, list[str]]:
    """The grid after these options, in nm, um or mm, and notes on what had to be assumed."""
    if unit == "voxel":
        # The linked volume's voxel centres are at whole numbers.
        affine = from_corner(np.broadcast_to(voxel_size or 1.0, 3), (-0.5, -0.5, -0.5))
        return VoxelGrid(affine, "nm", first_index=grid.first_index), []
    if not _is_usable(grid.affine):
        raise InputError("its voxel size or transform is zero, not finite, or flattens the volume")
    if not (grid.sized or voxel_size or unit):
        raise InputError("it gives no voxel size: add one, such as --voxel-size 8,8,40 --unit nm")
    affine = _resized(grid.affine, voxel_size) if voxel_size else grid.affine
    size = " x ".join(f"{step:g}" for step in np.linalg.norm(affine[:, :3], axis=0))
    final, notes = unit or grid.unit or grid.usual_unit, []
    taken = f"voxels are taken to be {size} {SPELLED_OUT[final]}"
    if not (grid.sized or voxel_size):
        notes.append(f"it gives no voxel size, so {taken} (see --voxel-size)")
    elif not (grid.unit or unit):
        notes.append(f"it gives no unit, so {taken} (see --unit)")
    elif voxel_size and not unit:
        notes.append(f"{taken}, in the file's own unit (see --unit)")
    elif grid.unit and grid.unit != final and not voxel_size:
        notes.append(f"it says {SPELLED_OUT[grid.unit]}, but by --unit its {taken}")
    if final not in ("nm", "um", "mm") and not unit:
        affine = affine * NANOMETRES[final]
    return grid._replace(affine=affine, unit=final if final in ("um", "mm") else "nm"), notes


def _resized(affine: np.ndarray, voxel_size: Sequence[float]) -> np.ndarray:
    """The point of the grid that lies at the origin stays there."""
    steps = np.linalg.norm(affine[:, :3], axis=0)
    directions = affine[:, :3] / steps
    origin = np.linalg.solve(directions, affine[:, 3]) / steps
    return np.column_stack([directions * voxel_size, directions * voxel_size @ origin])


def _is_usable(affine: np.ndarray) -> bool:
    if not (np.abs(affine) < 1e30).all():
        return False
    steps = np.linalg.norm(affine[:, :3], axis=0)
    return bool((steps > 1e-30).all() and abs(np.linalg.det(affine[:, :3] / steps)) > 1e-6)
