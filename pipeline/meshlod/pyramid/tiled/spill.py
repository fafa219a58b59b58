"""Meshes that wait in scratch files, each under a Z-order key, and are read back by runs of keys."""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod.storage import open_store
from meshlod.storage.extents import Extent, read_extents

_HEADER = struct.Struct("<q4sii")
"""Before each mesh: its key, the type of its coordinates, and its numbers of vertices and triangles."""


class Spill(NamedTuple):
    """One file of meshes, by ascending key."""

    name: str
    keys: np.ndarray
    triangles: np.ndarray
    starts: np.ndarray
    """Where each mesh begins, and then where the last one ends."""

    def extent(self, first: int = 0, last: int = 2**62) -> Extent:
        """Of the meshes whose keys run from `first` to `last`."""
        start, end = self.starts[self.keys.searchsorted([first, last + 1])].tolist()
        return Extent(self.name, start, end)


def write_spill(url: str, name: str, meshes: Iterable[tuple[int, Mesh]]) -> Spill:
    keys, triangles, starts = [], [], [0]

    def records() -> Iterator[bytes]:
        for key, mesh in meshes:
            header = _HEADER.pack(key, mesh.vertices.dtype.str.encode(), len(mesh.vertices), len(mesh.faces))
            record = b"".join([header, mesh.vertices.tobytes(), np.asarray(mesh.faces, "<i4").tobytes()])
            keys.append(key)
            triangles.append(len(mesh.faces))
            starts.append(starts[-1] + len(record))
            yield record

    open_store(url).write(name, records())
    return Spill(name, *(np.array(column, np.int64) for column in (keys, triangles, starts)))


def read_spilled(url: str, extents: Iterable[Extent]) -> Iterator[tuple[int, Mesh]]:
    for raw in read_extents(open_store(url), extents):
        at = 0
        while at < len(raw):
            key, kind, points, triangles = _HEADER.unpack_from(raw, at)
            vertices = np.frombuffer(raw, kind.rstrip(b"\0").decode(), 3 * points, at + _HEADER.size)
            at += _HEADER.size + vertices.nbytes
            faces = np.frombuffer(raw, "<i4", 3 * triangles, at)
            at += faces.nbytes
            yield key, Mesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))


def compact_runs(spills: Sequence[Spill], most: int) -> list[list[Extent]]:
    """Share out the keys in runs of up to `most` triangles, and say where each run's meshes lie.

    A run ends where the curve leaves the largest box, which keeps its seams short. No key is divided.
    """
    counts: Counter[int] = Counter()
    for spill in spills:
        counts.update(dict(zip(spill.keys.tolist(), spill.triangles.tolist(), strict=True)))
    keys = sorted(counts)
    before, cuts = np.cumsum([0, *(counts[key] for key in keys)]), [0]
    while (start := cuts[-1]) < len(keys):
        half, full = before.searchsorted(before[start] + [most // 2, most], side="right").tolist()
        end = max(full - 1, start + 1)
        if end < len(keys):
            end = max(range(min(half, end), end + 1), key=lambda cut: keys[cut - 1] ^ keys[cut])
        cuts.append(end)
    runs = ([spill.extent(keys[start], keys[end - 1]) for spill in spills] for start, end in pairwise(cuts))
    return [[extent for extent in run if extent.end > extent.start] for run in runs]
