"""Put triangles in Z-order, so that any run of them is compact in space."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.weld import compact
from meshlod.mesh import Mesh


def z_order(mesh: Mesh, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The order of the triangles by their centres, and their keys in that order.

    `shift` moves the planes at which the curve jumps, by that share of the mesh's extent.
    """
    low, high = bounds(mesh.vertices)
    extent = float((high - low).max()) or 1.0
    # Key and index share one word, since sorting words is several times faster than an argsort.
    index_bits = len(mesh.faces).bit_length()
    axis_bits = min((63 - index_bits) // 3, 20)
    scale = (2**axis_bits - 1) / (extent * (1 + shift))
    words = np.empty(len(mesh.faces), np.int64)
    _words(mesh.vertices, mesh.faces, low - shift * extent, scale, index_bits, words)
    words.sort()
    order = (words & (2**index_bits - 1)).astype(np.int32)
    words >>= index_bits
    return order, words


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
def _words(
    points: np.ndarray, faces: np.ndarray, low: np.ndarray, scale: float, index_bits: int, words: np.ndarray
) -> None:
    third = 1 / 3
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        x = int(((points[a, 0] + points[b, 0] + points[c, 0]) * third - low[0]) * scale)
        y = int(((points[a, 1] + points[b, 1] + points[c, 1]) * third - low[1]) * scale)
        z = int(((points[a, 2] + points[b, 2] + points[c, 2]) * third - low[2]) * scale)
        words[face] = interleave(x, y, z) << index_bits | face
