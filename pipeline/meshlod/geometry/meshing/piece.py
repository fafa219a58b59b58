"""What a piece holds, and its bytes."""

import math
from typing import NamedTuple

import numpy as np
import zstandard

from meshlod.compiled import compiled

_ERROR_STEPS = 2**16


class Patch(NamedTuple):
    """A piece's triangles, with what it takes to weld its seams and to simplify them within the error."""

    points: np.ndarray
    """(n, 3) int64, in lattice steps from the volume's origin."""
    faces: np.ndarray
    error: float
    """The distance to the voxels' faces, as a share of `MeshingOptions.reach`."""
    seams: np.ndarray
    """(k, 5) for each vertex that another block has too: its row, its corner's x, y, z, and its sheet."""
    loose: np.ndarray
    """(l, 2) the row and pins of each vertex that may still move once the seams are welded."""
    stars: np.ndarray
    """(s, 4) x, y, z and face mask of the corners whose error depends on a triangle with a loose vertex."""
    covers: np.ndarray
    """(c, 2) pairs of a star and a triangle. A star lies within the error of its triangles."""


def encode_patch(patch: Patch) -> bytes:
    """Columns of differences as variable-length integers, compressed. Vertices must be in order of use."""
    tables = patch.points, patch.seams, patch.loose, patch.stars, patch.covers
    header = [math.ceil(patch.error * _ERROR_STEPS), len(patch.faces), *map(len, tables)]
    columns = [_differences(np.ascontiguousarray(table, np.int64)) for table in tables]
    numbers = np.concatenate([header, _face_codes(patch.faces.reshape(-1)), *columns])
    return zstandard.compress(_pack(numbers).tobytes(), 1)


def decode_patch(data: bytes) -> Patch:
    numbers = _unpack(np.frombuffer(zstandard.decompress(data), np.uint8))
    error, triangles, *rows = numbers[:7].tolist()
    start, tables = 7 + 3 * triangles, []
    faces = _faces_from(numbers[7:start]).reshape(-1, 3)
    for count, width in zip(rows, (3, 5, 2, 4, 2), strict=True):
        tables.append(numbers[start : start + count * width].reshape(width, count).cumsum(axis=1).T)
        start += count * width
    return Patch(tables[0], faces, error / _ERROR_STEPS, *tables[1:])


@compiled
def _differences(table: np.ndarray) -> np.ndarray:
    rows = len(table)
    steps = np.empty(table.size, np.int64)
    for column in range(table.shape[1]):
        for row in range(rows):
            steps[column * rows + row] = table[row, column] - (table[row - 1, column] if row else 0)
    return steps


@compiled
def _face_codes(vertices: np.ndarray) -> np.ndarray:
    """0 for a vertex's first use. Otherwise the step from the last vertex that was used again, never 0."""
    codes, unused, last = np.zeros(len(vertices), np.int64), 0, 0
    for row in range(len(vertices)):
        if vertices[row] == unused:
            unused += 1
        else:
            codes[row] = vertices[row] - last + (vertices[row] >= last)
            last = vertices[row]
    return codes


@compiled
def _faces_from(codes: np.ndarray) -> np.ndarray:
    vertices, unused, last = np.empty(len(codes), np.int32), 0, 0
    for row in range(len(codes)):
        if codes[row]:
            last += codes[row] - (codes[row] > 0)
            vertices[row] = last
        else:
            vertices[row] = unused
            unused += 1
    return vertices


@compiled
def _pack(numbers: np.ndarray) -> np.ndarray:
    """Seven bits in a byte, lowest first, with the sign in the lowest bit."""
    packed, size = np.empty(10 * len(numbers), np.uint8), 0
    for number in numbers:
        rest = number << 1 ^ number >> 63
        while rest > 127:
            packed[size] = rest & 127 | 128
            rest >>= 7
            size += 1
        packed[size] = rest
        size += 1
    return packed[:size]


@compiled
def _unpack(packed: np.ndarray) -> np.ndarray:
    numbers, count, value, shift = np.empty(len(packed), np.int64), 0, 0, 0
    for byte in packed:
        value |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            numbers[count] = value >> 1 ^ -(value & 1)
            count, value, shift = count + 1, 0, 0
    return numbers[:count]
