"""Choose a mesh's octree: where it starts and how large its finest cells are."""

import math
from dataclasses import dataclass

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.sizes import Sizes

_MOST_CELLS = 2**16
"""Along one axis. With 16 bits in each, float64 still resolves a millionth of a lattice step."""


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
    pitch = np.zeros(3)
    if cell_size is None:
        # The margin lets one cell hold the mesh after the origin has been rounded.
        size = 1.002 * extent
        if count > 1.5 * cell_triangles:
            size = size_for_count(sizes, size, cell_triangles)
        # Thin parts need a few lattice steps across.
        size = min(size, top * sizes.typical_height / 4)
        largest = top * longest_step
        # But a few large triangles beside many small ones must not be cut to shreds.
        smallest = smallest_cell(sizes, 2 * count + 200_000, 8 * count / cell_triangles + 256)
        size = max(min(size, largest), smallest)
        _find_pitch(sizes.corners, low, pitch)
        finest, _, coarsest = sorted(pitch.tolist())
        if count <= 1.5 * cell_triangles and finest > 0 and 2 * coarsest < extent:
            # A speck on a lattice is exact in a larger cell too, where Draco has smaller numbers to code.
            size = max(size, min(4 * extent, top * finest / 400, largest))
    else:
        size = cell_size
    axes = [
        _fit_axis(*values, size, top)
        for values in zip(low.tolist(), high.tolist(), pitch.tolist(), strict=True)
    ]
    origin, offset, cell = np.array(axes).T
    start = origin + offset
    return Grid(origin, offset, cell, bits, low - start, high - start)


def _fit_axis(low: float, high: float, pitch: float, size: float, top: int) -> tuple[float, float, float]:
    """Origin, offset and cell size. The cells are centred on the mesh, since the viewer centres on them."""
    # Meshes of voxels have their vertices on a lattice already. If ours contains it, rounding adds
    # no noise for Draco to store, which saves a quarter of level 0.
    steps = int(top * pitch / size)
    cell = _float32(top * pitch / steps if steps >= 4 else size)
    step = cell / top
    spare = math.ceil((high - low) / cell + 1e-3) * cell - (high - low)
    start = low - math.floor(spare / 2 / step) * step
    origin = _float32(start)
    if abs(origin - start) < 0.05 * step and origin <= low:
        return origin, 0.0, cell
    if origin <= low and low - origin < spare and steps < 4:
        return origin, 0.0, cell
    offset = _float32(start - origin)
    if origin + offset > low:
        offset = float(np.nextafter(np.float32(offset), np.float32(-np.inf)))
    return origin, offset, cell


def _float32(value: float) -> float:
    return float(np.float32(value))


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
def _find_pitch(corners: np.ndarray, low: np.ndarray, pitch: np.ndarray) -> None:
    """The spacing of the lattice that these triangles lie on, or 0 along an axis where there is none."""
    for axis in range(3):
        least, reach = np.inf, 0.0
        for face in range(len(corners)):
            for corner in range(3):
                value = corners[face, corner, axis]
                reach, gap = max(reach, value - low[axis]), abs(value - corners[face, corner - 1, axis])
                if gap > 0:
                    least = min(least, gap)
        # In a simplified mesh, even the least gap can span several spacings.
        for spacings in range(1, 5 if least < np.inf else 1):
            # One gap carries the rounding of its two ends; over the whole extent that averages out.
            spacing = reach / np.rint(reach / least * spacings)
            for row in range(3 * len(corners)):
                steps = (corners[row // 3, row % 3, axis] - low[axis]) / spacing
                if not abs(steps - np.rint(steps)) < 0.01:
                    break
            else:
                pitch[axis] = spacing
                break
