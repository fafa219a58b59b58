"""A segment's manifest: its levels, and the octree nodes of each."""

import struct
from dataclasses import dataclass

import numpy as np

from meshlod.errors import DatasetError

_HEADER_BYTES = 28
_LEVEL_BYTES = 20
_NODE_BYTES = 16


@dataclass(frozen=True, slots=True, eq=False)
class Manifest:
    """Lengths are in the stored model space, which the `transform` in `info` takes to nanometres."""

    chunk_shape: np.ndarray
    """(3,) float32: the size of a level-0 node. It doubles with each level."""
    grid_origin: np.ndarray
    """(3,) float32."""
    lod_scales: np.ndarray
    """(levels,) float32: each level's error, above 0 and never decreasing."""
    vertex_offsets: np.ndarray
    """(levels, 3) float32, added to a level's positions."""
    fragment_positions: tuple[np.ndarray, ...]
    """For each level, (n, 3) uint32 nodes in ascending Z-order."""
    fragment_sizes: tuple[np.ndarray, ...]
    """For each level, (n,) uint32 byte counts; 0 for a node that only holds the octree together."""

    @property
    def levels(self) -> int:
        return len(self.fragment_sizes)

    @property
    def level_sizes(self) -> list[int]:
        """The bytes of each level. The levels lie one after the other, finest first."""
        return [sum(sizes.tolist()) for sizes in self.fragment_sizes]

    @property
    def data_size(self) -> int:
        return sum(self.level_sizes)

    def to_bytes(self) -> bytes:
        counts = [len(sizes) for sizes in self.fragment_sizes]
        fields = [
            np.asarray(self.chunk_shape, "<f4"),
            np.asarray(self.grid_origin, "<f4"),
            np.asarray(self.levels, "<u4"),
            np.asarray(self.lod_scales, "<f4"),
            np.asarray(self.vertex_offsets, "<f4"),
            np.asarray(counts, "<u4"),
        ]
        for positions, sizes in zip(self.fragment_positions, self.fragment_sizes, strict=True):
            fields += [np.asarray(positions, "<u4").T, np.asarray(sizes, "<u4")]
        return b"".join([field.tobytes() for field in fields])

    @staticmethod
    def from_bytes(raw: bytes) -> "Manifest":
        """Raise DatasetError unless the length is the one that the counts call for."""
        if len(raw) < _HEADER_BYTES:
            raise DatasetError(
                f"the manifest has {len(raw)} bytes, less than its {_HEADER_BYTES}-byte header"
            )
        (levels,) = struct.unpack_from("<I", raw, _HEADER_BYTES - 4)
        nodes_start = _HEADER_BYTES + _LEVEL_BYTES * levels
        if len(raw) < nodes_start:
            raise DatasetError(f"the manifest declares {levels:,} levels but has only {len(raw):,} bytes")
        counts = struct.unpack_from(f"<{levels}I", raw, nodes_start - 4 * levels)
        expected = nodes_start + _NODE_BYTES * sum(counts)
        if len(raw) != expected:
            raise DatasetError(
                f"the manifest declares {sum(counts):,} nodes, which take {expected:,} bytes, "
                f"but has {len(raw):,}"
            )
        floats, words = np.frombuffer(raw, "<f4"), np.frombuffer(raw, "<u4")
        tables, at = [], nodes_start // 4
        for count in counts:
            tables.append(words[at : at + 4 * count].reshape(4, count))
            at += 4 * count
        return Manifest(
            chunk_shape=floats[:3],
            grid_origin=floats[3:6],
            lod_scales=floats[7 : 7 + levels],
            vertex_offsets=floats[7 + levels : 7 + 4 * levels].reshape(levels, 3),
            fragment_positions=tuple(table[:3].T for table in tables),
            fragment_sizes=tuple(table[3] for table in tables),
        )
