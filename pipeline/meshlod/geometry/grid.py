"""Choose a mesh's octree: where it starts and how large its finest cells are."""

import math
from dataclasses import dataclass

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.order import bounds
from meshlod.geometry.vectors import corners_of, cross, dot, longest_edge, minus
from meshlod.mesh import Mesh

_MOST_CELLS = 2**16
"""Along one axis. With 16 bits in each, float64 still resolves a millionth of a lattice step."""
_SAMPLE = 256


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


def smallest_cell(mesh: Mesh, new_triangles: float, cells: float) -> float:
    """The cell size below which cutting would add more triangles than that, or fill more cells."""
    low, high = bounds(mesh.vertices)
    squared_edges, area = _total_sizes(mesh.vertices, mesh.faces)
    by_extent = float((high - low).max()) / (_MOST_CELLS - 4)
    return max(math.sqrt(squared_edges / new_triangles), math.sqrt(area / cells), by_extent)


def choose_grid(mesh: Mesh, bits: int, cell_triangles: int, cell_size: float | None = None) -> Grid:
    low, high = bounds(mesh.vertices)
    top = 2**bits - 1
    sample = np.ascontiguousarray(mesh.faces[:: -(-len(mesh.faces) // _SAMPLE)])
    if cell_size is None:
        # The margin lets one cell hold the mesh after the origin has been rounded.
        size = 1.002 * float((high - low).max())
        if len(mesh.faces) > 1.5 * cell_triangles:
            size = _size_for_count(mesh, low, size, cell_triangles)
        # Thin parts need a few lattice steps across.
        size = min(size, top * _typical_height(mesh.vertices, sample) / 4)
        # But a few large triangles beside many small ones must not be cut to shreds.
        count = len(mesh.faces)
        size = max(size, smallest_cell(mesh, 2 * count + 200_000, 8 * count / cell_triangles + 256))
        pitch = np.empty(3)
        _find_pitch(mesh.vertices, sample, low, pitch)
        if count <= 1.5 * cell_triangles and pitch.min() > 0 and 2 * pitch.max() < (high - low).max():
            # A speck on a lattice is exact in a larger cell too, where Draco has smaller numbers to code.
            size = max(size, min(4 * float((high - low).max()), top * float(pitch.min()) / 400))
    else:
        size, pitch = cell_size, np.zeros(3)
    axes = [
        _fit_axis(*values, size, top)
        for values in zip(low.tolist(), high.tolist(), pitch.tolist(), strict=True)
    ]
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
    every = max(min(wanted // 32, len(mesh.faces) // 4096), 1)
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
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        heights[face] = np.sqrt(dot(normal, normal)) / longest_edge(a, b, c)


@compiled
def _total_sizes(points: np.ndarray, faces: np.ndarray) -> tuple[float, float]:
    """The sum of each triangle's longest edge squared, and the area."""
    squared_edges = area = 0.0
    for face in range(len(faces)):
        a, b, c = corners_of(points, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        squared_edges += longest_edge(a, b, c) ** 2
        area += np.sqrt(dot(normal, normal)) / 2
    return squared_edges, area


@compiled
def _find_pitch(points: np.ndarray, faces: np.ndarray, low: np.ndarray, pitch: np.ndarray) -> None:
    """The spacing of the lattice that the sampled vertices lie on, or 0 along an axis where there is none."""
    for axis in range(3):
        least, reach = np.inf, 0.0
        for face in range(len(faces)):
            for corner in range(3):
                value = points[faces[face, corner], axis]
                reach, gap = max(reach, value - low[axis]), abs(value - points[faces[face, corner - 1], axis])
                if gap > 0:
                    least = min(least, gap)
        # One gap carries the rounding of its two ends; over the whole extent that averages out.
        spacing = reach / np.rint(reach / least) if least < np.inf else 0.0
        for face in range(len(faces)):
            for corner in range(3):
                steps = (points[faces[face, corner], axis] - low[axis]) / spacing
                if not abs(steps - np.rint(steps)) < 0.01:
                    spacing = 0.0
        pitch[axis] = spacing
