"""Merge equal points, and drop what that leaves empty."""

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.slivers import keep_strays
from meshlod.mesh import Mesh


def weld(mesh: Mesh, *, strays: bool = False) -> Mesh:
    """Float64 points, each distinct and used, and int32 triangles with three different corners.

    Repeated triangles stay: a pair of them may be all that keeps a surface closed. With `strays`, so do
    collapsed ones that lie off the surface, which are what float32 leaves of a thin branch far from zero.
    """
    # Adding zero copies, and turns -0.0 into the 0.0 whose bits are compared.
    vertices = np.add(mesh.vertices, 0.0, dtype=np.float64, order="C")
    faces = np.require(mesh.faces, np.int32, ("C", "W", "A"))
    first = first_equal(vertices)
    sound = relabel(faces, first)
    if strays and 0 < len(sound) < len(faces):
        faces = first[faces]
        collapsed = faces[(faces == faces[:, [1, 2, 0]]).any(axis=1)]
        if (kept := keep_strays(vertices, sound, collapsed)) is not None:
            return weld(Mesh.concatenate([Mesh(vertices, sound), kept]))
    return compact(vertices, sound)


def relabel(faces: np.ndarray, label: np.ndarray) -> np.ndarray:
    """The triangles that have three different corners under their new labels."""
    kept = np.empty_like(faces)
    return kept[: _relabel(faces, label, kept)]


def first_equal(points: np.ndarray) -> np.ndarray:
    """For each row of 64-bit coordinates, the index of the first row with the same bits."""
    table = np.full(1 << int(len(points) * 1.5 + 1).bit_length(), -1, np.int32)
    first = np.empty(len(points), np.int32)
    _first_equal(points.view(np.uint64), table, first)
    return first


def find_border(mesh: Mesh) -> np.ndarray:
    """Whether each vertex is on an open edge: one that an odd number of triangles use."""
    parity = np.zeros(len(mesh.vertices), np.int64)
    _hash_neighbours(mesh.faces, parity)
    return parity != 0


def compact(vertices: np.ndarray, faces: np.ndarray) -> Mesh:
    """Keep the used vertices, in order of first use. `faces` is renumbered in place."""
    return Mesh(vertices.take(renumber(faces, np.full(len(vertices), -1, np.int32)), axis=0), faces)


def renumber(faces: np.ndarray, scratch: np.ndarray) -> np.ndarray:
    """Number the vertices of `faces` from 0, in place, and return their old numbers.

    `scratch` has a -1 for every old number and is left so, which makes each call cost only its own faces.
    """
    used = np.empty(min(faces.size, len(scratch)), np.int32)
    return used[: _renumber(faces, scratch, used)]


@compiled
def _first_equal(bits: np.ndarray, table: np.ndarray, first: np.ndarray) -> None:
    mask, odd, half = len(table) - 1, np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    for row in range(len(bits)):
        mixed = np.uint64(0)
        for axis in range(3):
            mixed ^= bits[row, axis]
            mixed = (mixed ^ (mixed >> half)) * odd
        slot = np.int64((mixed ^ (mixed >> half)) * odd >> half) & mask
        while True:
            other = table[slot]
            if other < 0:
                table[slot] = first[row] = row
                break
            if (
                bits[other, 0] == bits[row, 0]
                and bits[other, 1] == bits[row, 1]
                and bits[other, 2] == bits[row, 2]
            ):
                first[row] = other
                break
            slot = (slot + 1) & mask


@compiled
def _relabel(faces: np.ndarray, label: np.ndarray, kept: np.ndarray) -> int:
    count = 0
    for face in range(len(faces)):
        a, b, c = label[faces[face, 0]], label[faces[face, 1]], label[faces[face, 2]]
        kept[count, 0], kept[count, 1], kept[count, 2] = a, b, c
        count += (a != b) & (b != c) & (c != a)
    return count


@compiled
def _renumber(faces: np.ndarray, number: np.ndarray, used: np.ndarray) -> int:
    count = 0
    for face in range(len(faces)):
        for corner in range(3):
            vertex = faces[face, corner]
            if number[vertex] < 0:
                number[vertex], used[count] = count, vertex
                count += 1
            faces[face, corner] = number[vertex]
    for row in range(count):
        number[used[row]] = -1
    return count


@helper
def scramble(vertex: int) -> int:
    """A hash of a vertex's number."""
    odd = 0x2545F4914F6CDD1D
    mixed = (vertex + 1) * odd
    return (mixed ^ mixed >> 29) * odd


@compiled
def _hash_neighbours(faces: np.ndarray, parity: np.ndarray) -> None:
    """Each vertex gathers a hash of its neighbours, in which an edge that is used twice cancels itself."""
    for face in range(len(faces)):
        a, b, c = faces[face, 0] + 0, faces[face, 1] + 0, faces[face, 2] + 0
        x, y, z = scramble(a), scramble(b), scramble(c)
        parity[a] ^= y ^ z
        parity[b] ^= z ^ x
        parity[c] ^= x ^ y
