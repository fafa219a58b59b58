"""Choose a mesh's octree: where it starts and how large its finest cells are."""

import math
from dataclasses import dataclass

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.sizes import Sizes

_MOST_CELLS = 2**16
"""Along one axis. With 16 bits in each, float64 still resolves a millionth of a lattice step."""
MARGIN = 1.002
"""A cell this much larger than a mesh still holds it after the origin has been rounded."""
STEPS_ACROSS = 4
"""Thin parts need so many lattice steps."""
_MOST_SPACINGS = 32
"""In a simplified mesh on a lattice, even the least gap between two corners can span many spacings."""
ORIGIN, OFFSET, CELL = 0, 1, 2


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    """The origin, offset and cell are rounded to float32, so that they equal what the manifest stores."""

    origin: np.ndarray
    offset: np.ndarray
    """What float32 cannot hold of the origin, for a small mesh far from zero."""
    cell: np.ndarray
    bits: int
    low: np.ndarray
    high: np.ndarray
    """The mesh's bounds, counted from origin plus offset, as are all positions once the grid is chosen."""

    @property
    def top(self) -> int:
        """The highest coordinate within a node."""
        return 2**self.bits - 1

    def step(self, lod: int) -> np.ndarray:
        return self.cell * (2**lod / self.top)

    def longest_step(self, lod: int) -> float:
        return max(self.cell.tolist()) * (2**lod / self.top)


def smallest_cell(sizes: Sizes, new_triangles: float, cells: float) -> float:
    """The cell size below which cutting would add more triangles than that, or fill more cells."""
    by_extent = sizes.extent / (_MOST_CELLS - 4)
    return max(math.sqrt(sizes.squared_edges / new_triangles), math.sqrt(sizes.area / cells), by_extent)


def crowding_stride(triangles: int, cell_triangles: int) -> int:
    """One triangle in so many is enough to tell how many share a cell."""
    if triangles <= 1.5 * cell_triangles:
        return triangles
    return max(min(cell_triangles // 32, triangles // 4096), 1)


def choose_grid(
    sizes: Sizes, bits: int, cell_triangles: int, cell_size: float | None, longest_step: float
) -> Grid:
    """Cells hold about `cell_triangles` each, unless `cell_size` is given. Lengths are in nanometres.

    Cells shrink to keep the lattice's step below `longest_step`, unless that would shred the triangles.
    """
    low, high, count, extent, top = sizes.low, sizes.high, sizes.triangles, sizes.extent, 2**bits - 1
    corners, speck_limit = sizes.corners, 0.0
    if cell_size is None:
        size, largest = MARGIN * extent, top * longest_step
        if count > 1.5 * cell_triangles:
            size = size_for_count(sizes, size, cell_triangles)
        else:
            speck_limit = largest
        # A few large triangles beside many small ones must not be cut to shreds.
        smallest = smallest_cell(sizes, 2 * count + 200_000, 8 * count / cell_triangles + 256)
        size = max(min(size, top * sizes.typical_height / STEPS_ACROSS, largest), smallest)
    else:
        size, corners = float(cell_size), corners[:0]
    origin, offset, cell = axes = np.empty((3, 3))
    fit_axes(corners, low, high, size, speck_limit, top, axes)
    start = origin + offset
    return Grid(origin, offset, cell, bits, low - start, high - start)


def size_for_count(sizes: Sizes, size: float, wanted: int) -> float:
    """The cell size at which a triangle shares its cell with about `wanted` others."""
    points, every = sizes.points - sizes.low, sizes.triangles / len(sizes.points)
    extent = size
    for _ in range(12):
        cells = (points / size).astype(np.int64)
        counts = np.unique(cells[:, 0] << 40 | cells[:, 1] << 20 | cells[:, 2], return_counts=True)[1]
        crowding = every * int((counts * counts).sum()) / len(points) / wanted
        if 0.8 < crowding < 1.25:
            break
        size = min(max(size / math.sqrt(crowding), extent / _MOST_CELLS), extent)
    return size


@compiled
def fit_axes(
    corners: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    size: float,
    speck_limit: float,
    top: int,
    axes: np.ndarray,
) -> None:
    """Fill in the `ORIGIN`, `OFFSET` and `CELL` rows of `axes`, for cells of about `size`.

    `corners` are (k, 3, 3) some of the triangles. A speck's cell may grow up to `speck_limit`.
    """
    finest, coarsest, extent = np.inf, 0.0, 0.0
    for axis in range(3):
        axes[CELL, axis] = pitch = _find_pitch(corners, axis, low[axis])
        finest, coarsest, extent = (
            min(finest, pitch),
            max(coarsest, pitch),
            max(extent, high[axis] - low[axis]),
        )
    if 2 * coarsest < extent:
        # A speck on a lattice is exact in a larger cell too, where Draco has smaller numbers to code.
        size = max(size, min(min(4 * extent, top * finest / 400), speck_limit))
    for axis in range(3):
        fitted = _fit_axis(low[axis], high[axis], axes[CELL, axis], size, top)
        axes[ORIGIN, axis], axes[OFFSET, axis], axes[CELL, axis] = fitted


@helper
def _fit_axis(low: float, high: float, pitch: float, size: float, top: int) -> tuple[float, float, float]:
    """Origin, offset and cell size. The cells are centred on the mesh, since the viewer centres on them."""
    # Meshes of voxels have their vertices on a lattice already. If ours contains it, rounding adds
    # no noise for Draco to store, which saves a quarter of level 0.
    steps = np.floor(top * pitch / size)
    cell = _float32(top * pitch / steps if steps >= 4 else size)
    step = cell / top
    spare = np.ceil((high - low) / cell + 1e-3) * cell - (high - low)
    start = low - np.floor(spare / 2 / step) * step
    origin = _float32(start)
    if origin <= low and (abs(origin - start) < 0.05 * step or (low - origin < spare and steps < 4)):
        return origin, 0.0, cell
    offset = _float32(start - origin)
    if origin + offset > low:
        offset = _float32(offset - max(abs(offset) * 2.0**-23, 2.0**-149))
    return origin, offset, cell


@helper
def _float32(value: float) -> float:
    return np.float64(np.float32(value))


@helper
def _find_pitch(corners: np.ndarray, axis: int, low: float) -> float:
    """The spacing along an axis of the lattice that these triangles lie on, or 0 if there is none."""
    least, reach = np.inf, 0.0
    for face in range(len(corners)):
        for corner in range(3):
            value = corners[face, corner, axis]
            reach, gap = max(reach, value - low), abs(value - corners[face, corner - 1, axis])
            if gap > 0:
                least = min(least, gap)
    for spacings in range(1, _MOST_SPACINGS + 1 if least < np.inf else 1):
        # One gap carries the rounding of its two ends; over the whole extent that averages out.
        spacing = reach / np.rint(reach / least * spacings)
        for row in range(3 * len(corners)):
            steps = (corners[row // 3, row % 3, axis] - low) / spacing
            if not abs(steps - np.rint(steps)) < 0.01:
                break
        else:
            return spacing
    return 0.0
