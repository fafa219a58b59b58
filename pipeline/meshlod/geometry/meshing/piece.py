"""What a piece holds, and its bytes.

A piece is a list of variable-length integers: its error and the lengths of its tables, the triangles, and
then each column as differences. A first byte says whether the rest is compressed. Mesher 2 had no such byte:
its pieces are zstd frames, on a lattice that depends on the error.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import zstandard

from meshlod.compiled import compiled
from meshlod.errors import InputError
from meshlod.geometry.meshing.options import STEPS, MeshingOptions

WHOLE_SHEET = 2520
"""A multiple of the number of faces of every sheet."""
_ERROR_STEPS = 2**16
_WIDTHS = np.array([3, 3, 5, 2, 4, 2])
_HEADER = 1 + len(_WIDTHS)
_PLAIN, _COMPRESSED = b"\0", b"\1"
_MOST_PLAIN_BYTES = 1000
"""For less, compressing costs more time than the bytes are worth."""


class Patches(NamedTuple):
    """Pieces' triangles, with what it takes to weld their seams and to simplify those within the error.

    Each table holds one piece after another, and rows are counted through all of them.
    """

    faces: np.ndarray
    """(m, 3) int32. The other tables are int64."""
    points: np.ndarray
    """(n, 3) in lattice steps from the volume's origin, in order of use."""
    seams: np.ndarray
    """(k, 5) for each vertex that another block has too: its row, its corner's x, y, z, and its sheet.

    To the sheet is added 4 times this piece's share of its faces, of `WHOLE_SHEET`, from mesher 3 on.
    """
    loose: np.ndarray
    """(l, 2) the row and pins of each vertex that may still move once the seams are welded."""
    stars: np.ndarray
    """(s, 4) x, y, z and face mask of the corners whose error depends on a triangle with a loose vertex."""
    covers: np.ndarray
    """(c, 2) pairs of a star and a triangle. A star lies within the error of its triangles."""
    counts: np.ndarray
    """(6, p) how many rows each piece has in each table."""
    errors: np.ndarray
    """For each piece, the distance to the voxels' faces, as a share of `MeshingOptions.reach`."""


class _Layout(NamedTuple):
    """Where the pieces have one of their tables."""

    counts: np.ndarray
    positions: np.ndarray
    """Among the numbers."""
    bases: np.ndarray
    """(p, width) what each column counts from."""


def encode_patches(patches: Patches) -> list[bytes]:
    counts = patches.counts
    ends = (_HEADER + _WIDTHS @ counts).cumsum()
    numbers, starts = np.empty(ends[-1], np.int64), np.concatenate([[0], ends[:-1]])
    numbers[starts + np.arange(_HEADER)[:, None]] = np.vstack(
        [np.ceil(patches.errors * _ERROR_STEPS), counts]
    )
    of_faces, *layouts = _layouts(counts, starts)
    _code_faces(patches.faces, of_faces, numbers, True)
    for table, layout in zip(patches[1:6], layouts, strict=True):
        _code_table(np.ascontiguousarray(table, np.int64), layout, numbers, True)
    packed = np.empty(10 * len(numbers), np.uint8)
    _pack(numbers, ends, packed)
    data = packed[: ends[-1]].tobytes()
    plain = (data[start:end] for start, end in pairwise([0, *ends.tolist()]))
    return [
        _PLAIN + each if len(each) <= _MOST_PLAIN_BYTES else _COMPRESSED + zstandard.compress(each, 1)
        for each in plain
    ]


def decode_patches(pieces: Sequence[bytes], options: MeshingOptions) -> Patches:
    try:
        plain = [
            piece[1:] if piece[:1] == _PLAIN else zstandard.decompress(piece.removeprefix(_COMPRESSED))
            for piece in pieces
        ]
    except zstandard.ZstdError as error:
        raise InputError(f"a piece is damaged: {error}") from None
    packed, ends = np.frombuffer(b"".join(plain), np.uint8), np.fromiter(map(len, plain), np.int64).cumsum()
    numbers = np.empty(len(packed), np.int64)
    _unpack(packed, ends, numbers)
    lengths = np.diff(ends, prepend=0)
    if (lengths < _HEADER).any():
        raise InputError("a piece is damaged: it is cut short")
    header = numbers[ends - lengths + np.arange(_HEADER)[:, None]]
    counts = header[1:]
    if (counts < 0).any() or (_HEADER + _WIDTHS @ counts != lengths).any():
        raise InputError("a piece is damaged: its length is not what it says")
    of_faces, *layouts = _layouts(counts, ends - lengths)
    faces = np.empty((counts[0].sum(), 3), np.int32)
    _code_faces(faces, of_faces, numbers, False)
    points, seams, loose, stars, covers = tables = [
        np.empty((each.counts.sum(), each.bases.shape[1]), np.int64) for each in layouts
    ]
    for table, layout in zip(tables, layouts, strict=True):
        _code_table(table, layout, numbers, False)
    if any(older := [piece[:1] not in (_PLAIN, _COMPRESSED) for piece in pieces]):
        least = min(options.max_error)
        points[np.repeat(older, counts[1])] *= STEPS // (4 if least >= 0.75 else 8 if least >= 0.375 else 16)
    return Patches(faces, points, seams, loose, stars, covers, counts, header[0] / _ERROR_STEPS)


def _layouts(counts: np.ndarray, starts: np.ndarray) -> list[_Layout]:
    sizes, firsts = counts * _WIDTHS[:, None], counts.cumsum(axis=1) - counts
    positions = starts + _HEADER + sizes.cumsum(axis=0) - sizes
    bases = [np.zeros((len(starts), width), np.int64) for width in _WIDTHS.tolist()]
    bases[0][:, 0] = bases[2][:, 0] = bases[3][:, 0] = firsts[1]
    bases[5][:, 0], bases[5][:, 1] = firsts[4], firsts[0]
    return list(map(_Layout, np.ascontiguousarray(counts), np.ascontiguousarray(positions), bases))


@compiled
def _code_table(table: np.ndarray, layout: _Layout, numbers: np.ndarray, writing: bool) -> None:
    first = 0
    for piece in range(len(layout.counts)):
        position = layout.positions[piece]
        for column in range(table.shape[1]):
            last = layout.bases[piece, column]
            for row in range(first, first + layout.counts[piece]):
                if writing:
                    numbers[position] = table[row, column] - last
                last += numbers[position]
                table[row, column] = last
                position += 1
        first += layout.counts[piece]


@compiled
def _code_faces(faces: np.ndarray, layout: _Layout, numbers: np.ndarray, writing: bool) -> None:
    """0 for a vertex's first use. Otherwise the step from the last vertex that was used again, never 0."""
    first = 0
    for piece in range(len(layout.counts)):
        position = layout.positions[piece]
        unused = last = layout.bases[piece, 0]
        for face in range(first, first + layout.counts[piece]):
            for corner in range(3):
                if writing:
                    step = faces[face, corner] - last
                    numbers[position] = (step + (step >= 0)) * (faces[face, corner] != unused)
                code = numbers[position]
                last += code - (code > 0)
                faces[face, corner] = last if code else unused
                unused += code == 0
                position += 1
        first += layout.counts[piece]


@compiled
def _pack(numbers: np.ndarray, ends: np.ndarray, packed: np.ndarray) -> None:
    """Seven bits in a byte, lowest first, with the sign in the lowest bit. `ends` then counts bytes."""
    size = start = 0
    for piece in range(len(ends)):
        for row in range(start, ends[piece]):
            rest = numbers[row] << 1 ^ numbers[row] >> 63
            while rest > 127:
                packed[size] = rest & 127 | 128
                rest >>= 7
                size += 1
            packed[size] = rest
            size += 1
        start, ends[piece] = ends[piece], size


@compiled
def _unpack(packed: np.ndarray, ends: np.ndarray, numbers: np.ndarray) -> None:
    count = start = 0
    for piece in range(len(ends)):
        value = shift = 0
        for row in range(start, ends[piece]):
            value |= (packed[row] & 127) << shift
            shift += 7
            if packed[row] < 128:
                numbers[count] = value >> 1 ^ -(value & 1)
                count, value, shift = count + 1, 0, 0
        start, ends[piece] = ends[piece], count
