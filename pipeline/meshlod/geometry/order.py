"""Put triangles in Z-order, so that any run of them is compact in space."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.weld import compact
from meshlod.mesh import Mesh

_DIGIT_BITS = 10


def z_order(mesh: Mesh, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The order of the triangles by their centres, and their keys in that order.

    `shift` moves the planes at which the curve jumps, by that share of the mesh's extent.
    """
    low, high = bounds(mesh.vertices)
    extent = float((high - low).max()) or 1.0
    keys, order = np.empty(len(mesh.faces), np.int64), np.empty(len(mesh.faces), np.int32)
    bits = _find_keys(mesh.vertices, mesh.faces, low - shift * extent, extent * (1 + shift), keys, order)
    # A radix sort: keys are short, and NumPy's stable sort takes ten times as long.
    other_keys, other_order, counts = (
        np.empty_like(keys),
        np.empty_like(order),
        np.empty(2**_DIGIT_BITS, np.int64),
    )
    for position in range(0, bits, _DIGIT_BITS):
        _sort_by_digit(keys, order, position, counts, other_keys, other_order)
        keys, order, other_keys, other_order = other_keys, other_order, keys, order
    return order, keys


def sort_mesh(mesh: Mesh, shift: float = 0.0) -> tuple[Mesh, np.ndarray]:
    """The mesh with triangles and vertices in Z-order, and the triangles' keys."""
    order, keys = z_order(mesh, shift)
    return compact(mesh.vertices, mesh.faces.take(order, axis=0)), keys


def bounds(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest coordinates. NumPy's reduction down a narrow array is twenty times slower."""
    low, high = vertices[0].copy(), vertices[0].copy()
    _bounds(vertices, low, high)
    return low, high


@helper
def interleave(x: int, y: int, z: int) -> int:
    """The Z-order key of three 20-bit integers, x in the lowest bit."""
    return _spread(x) | _spread(y) << 1 | _spread(z) << 2


@helper
def _spread(value: int) -> int:
    value = (value | value << 32) & 0x001F00000000FFFF
    value = (value | value << 16) & 0x001F0000FF0000FF
    value = (value | value << 8) & 0x100F00F00F00F00F
    value = (value | value << 4) & 0x10C30C30C30C30C3
    return (value | value << 2) & 0x1249249249249249


@compiled
def _bounds(vertices: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    for row in range(len(vertices)):
        for axis in range(3):
            if vertices[row, axis] < low[axis]:
                low[axis] = vertices[row, axis]
            if vertices[row, axis] > high[axis]:
                high[axis] = vertices[row, axis]


@compiled
def _find_keys(
    points: np.ndarray, faces: np.ndarray, low: np.ndarray, extent: float, keys: np.ndarray, order: np.ndarray
) -> int:
    """Returns how many bits the keys have: enough to tell the smallest of some sampled triangles apart."""
    smallest, axis_bits = extent, 1
    for face in range(0, len(faces), len(faces) // 32 + 1):
        size = 0.0
        for axis in range(3):
            a, b, c = points[faces[face, 0], axis], points[faces[face, 1], axis], points[faces[face, 2], axis]
            size = max(size, max(max(a, b), c) - min(min(a, b), c))
        smallest = min(smallest, size)
    while axis_bits < 20 and smallest * (1 << axis_bits) < extent:
        axis_bits += 1
    scale, third = ((1 << axis_bits) - 0.01) / extent, 1 / 3
    for face in range(len(faces)):
        i, j, k = faces[face, 0], faces[face, 1], faces[face, 2]
        x = int(((points[i, 0] + points[j, 0] + points[k, 0]) * third - low[0]) * scale)
        y = int(((points[i, 1] + points[j, 1] + points[k, 1]) * third - low[1]) * scale)
        z = int(((points[i, 2] + points[j, 2] + points[k, 2]) * third - low[2]) * scale)
        keys[face], order[face] = interleave(x, y, z), face
    return 3 * axis_bits


@compiled
def _sort_by_digit(
    keys: np.ndarray,
    order: np.ndarray,
    position: int,
    counts: np.ndarray,
    new_keys: np.ndarray,
    new_order: np.ndarray,
) -> None:
    mask, total = len(counts) - 1, 0
    for digit in range(len(counts)):
        counts[digit] = 0
    for row in range(len(keys)):
        counts[keys[row] >> position & mask] += 1
    for digit in range(len(counts)):
        counts[digit], total = total, total + counts[digit]
    for row in range(len(keys)):
        digit = keys[row] >> position & mask
        new_keys[counts[digit]], new_order[counts[digit]] = keys[row], order[row]
        counts[digit] += 1
