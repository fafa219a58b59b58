"""Choose a mesh's octree: where it starts and how large its finest cells are."""

import math
from dataclasses import dataclass

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.nearest import apart, cross, dot, minus, point_at
from meshlod.geometry.order import bounds
from meshlod.mesh import Mesh

_MOST_CELLS = 2**16
"""Along one axis. With 16 bits in each, float64 still resolves a millionth of a lattice step."""
_SAMPLE = 4096


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    """Every length holds a float32 value, as the manifest will, and everything else derives from those."""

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


def smallest_cell(mesh: Mesh, new_triangles: float) -> float:
    """The cell size below which cutting would add more triangles than that, or the cells grow too many."""
    low, high = bounds(mesh.vertices)
    by_cuts = math.sqrt(_sum_of_squared_sizes(mesh.vertices, mesh.faces) / new_triangles)
    return max(by_cuts, float((high - low).max()) / (_MOST_CELLS - 4))


def choose_grid(mesh: Mesh, bits: int, cell_triangles: int, cell_size: float | None = None) -> Grid:
    low, high = bounds(mesh.vertices)
    top = 2**bits - 1
    sample = mesh.faces[:: -(-len(mesh.faces) // _SAMPLE)]
    if cell_size is None:
        # The margin lets one cell hold the mesh after the origin has been rounded.
        size = 1.002 * float((high - low).max())
        if len(mesh.faces) > 1.5 * cell_triangles:
            size = _size_for_count(mesh, low, size, cell_triangles)
        # Thin parts need a few lattice steps across.
        size = min(size, top * _typical_height(mesh.vertices, sample) / 4)
        size = max(size, smallest_cell(mesh, 2 * len(mesh.faces) + 200_000))
        pitch = np.empty(3)
        _find_pitch(mesh.vertices, sample, low, pitch)
    else:
        size, pitch = cell_size, np.zeros(3)
    axes = [_fit_axis(*values, size, top) for values in zip(low.tolist(), high.tolist(), pitch.tolist(), strict=True)]
    origin, offset, cell = np.array(axes).T
    return Grid(origin, offset, cell, bits, low - origin - offset, high - origin - offset)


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


def _size_for_count(mesh: Mesh, low: np.ndarray, size: float, wanted: int) -> float:
    """The cell size at which a triangle shares its cell with about `wanted` others."""
    every = max(min(wanted // 32, len(mesh.faces) // _SAMPLE), 1)
    points = mesh.vertices[mesh.faces[::every, 0]] - low
    extent = size
    for _ in range(12):
        cells = (points / size).astype(np.int64)
        counts = np.unique(cells[:, 0] << 40 | cells[:, 1] << 20 | cells[:, 2], return_counts=True)[1]
        crowding = every * int((counts * counts).sum()) / len(points) / wanted
        if 0.8 < crowding < 1.25:
            break
        size = min(max(size / math.sqrt(crowding), extent / _MOST_CELLS), extent)
    return size


def _typical_height(vertices: np.ndarray, faces: np.ndarray) -> float:
    heights = np.empty(len(faces))
    _heights(vertices, faces, heights)
    heights.sort()
    return float(heights[len(heights) // 2]) or math.inf


@compiled
def _heights(points: np.ndarray, faces: np.ndarray, heights: np.ndarray) -> None:
    for face in range(len(faces)):
        a, b, c = point_at(points, faces[face, 0]), point_at(points, faces[face, 1]), point_at(points, faces[face, 2])
        normal = cross(minus(b, a), minus(c, a))
        heights[face] = np.sqrt(dot(normal, normal) / max(max(apart(a, b), apart(b, c)), apart(c, a)))


@compiled
def _sum_of_squared_sizes(points: np.ndarray, faces: np.ndarray) -> float:
    total = 0.0
    for face in range(len(faces)):
        a, b, c = point_at(points, faces[face, 0]), point_at(points, faces[face, 1]), point_at(points, faces[face, 2])
        total += max(max(apart(a, b), apart(b, c)), apart(c, a))
    return total


@compiled
def _find_pitch(points: np.ndarray, faces: np.ndarray, low: np.ndarray, pitch: np.ndarray) -> None:
    """The spacing of the lattice that the sampled vertices lie on, or 0 along an axis where there is none."""
    for axis in range(3):
        least, reach = np.inf, 0.0
        for face in range(len(faces)):
            first = points[faces[face, 0], axis]
            reach = max(reach, first - low[axis])
            gap = abs(first - points[faces[face, 1], axis])
            if gap > 0:
                least = min(least, gap)
        # One gap carries the rounding of its two ends; over the whole extent that averages out.
        spacing = reach / np.rint(reach / least)
        for face in range(len(faces)):
            steps = (points[faces[face, 0], axis] - low[axis]) / spacing
            if not abs(steps - np.rint(steps)) < 0.01:
                spacing = 0.0
                break
        pitch[axis] = spacing
