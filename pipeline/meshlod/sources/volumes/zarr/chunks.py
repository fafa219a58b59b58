"""One frame of a Zarr or N5 array, as x, y, z voxels."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.archive import Archive
from meshlod.sources.volumes.cache import cached
from meshlod.sources.volumes.cells import box_at, count_in, places_in
from meshlod.sources.volumes.chunked import MOST_ASKED, ChunkedVoxels
from meshlod.sources.volumes.files.file import stamp_of
from meshlod.sources.volumes.gridded import Chunk
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.sources.volumes.voxels import choose_frame, frame_indices
from meshlod.sources.volumes.zarr.array import Array, Shards
from meshlod.storage import Entry, Store

_ABSENT = 2**64 - 1
_INDEX_PATTERNS = str.maketrans({axis: f"(?P<{axis}>0|[1-9][0-9]{{0,12}})" for axis in "xyz"})
_DESCRIPTIONS = {"zarr": ".zarray", "zarr3": "zarr.json", "n5": "attributes.json"}


def voxels_of(
    folder: Store, array: Array, names: Sequence[str], frame: int | None
) -> tuple["ArrayChunks", list[str]]:
    """`names` has x, y and z once each. Of the other axes, `c` counts channels."""
    others = [1 if name in ("x", "y", "z") else size for name, size in zip(names, array.shape, strict=True)]
    channels = math.prod(size for name, size in zip(names, others, strict=True) if name == "c")
    chosen, notes = choose_frame(frame, math.prod(others) // channels, channels)
    voxels = ArrayChunks(folder, array, triple(map(names.index, "xyz")), frame_indices(chosen, others))
    voxels.frames = math.prod(others)
    return voxels, notes


class ArrayChunks(ChunkedVoxels):
    def __init__(self, folder: Store, array: Array, axes: Triple, fixed: Sequence[int]) -> None:
        """`axes` tells which of the array's axes are x, y and z, and `fixed` has an index for each other."""
        self._array, self.array_axes, self._fixed = array, axes, fixed
        super().__init__(
            folder, self._spatial(array.shape), self._spatial(array.chunk), array.dtype, array.fill
        )
        self._file_chunks = array.shards.shape if array.shards else (1,) * len(array.shape)
        self.array_location = None if isinstance(folder, Archive) else folder.url
        counts = self._spatial(self._file_chunks)
        self._file_voxels = triple(edge * count for edge, count in zip(self.chunk, counts, strict=True))
        self.layout, self.sharded = repr((array, axes, fixed)), bool(array.shards)
        self.description = self._folder, _DESCRIPTIONS[array.codec.driver]
        self._pattern = re.compile(re.escape(self._name("xyz")).translate(_INDEX_PATTERNS))

    def _spatial(self, values: Sequence[int]) -> Triple:
        return triple(values[axis] for axis in self.array_axes)

    def _name(self, file: Iterable[object]) -> str:
        spans = zip(self._fixed, self._array.chunk, self._file_chunks, strict=True)
        indices: list[object] = [index // (edge * chunks) for index, edge, chunks in spans]
        for axis, index in zip(self.array_axes, file, strict=True):
            indices[axis] = index
        return self._array.prefix + self._array.separator.join(map(str, indices))

    def _frame(self, values: np.ndarray, indices: Iterable[int]) -> np.ndarray:
        """Keep x, y and z, in that order and first, and take these `indices` along the other axes."""
        others = tuple(index for axis, index in enumerate(indices) if axis not in self.array_axes)
        return np.moveaxis(values, self.array_axes, (0, 1, 2))[(slice(None),) * 3 + others]

    def _file_of(self, place: Triple) -> str:
        return self._name(np.floor_divide(place, self._spatial(self._file_chunks)).tolist())

    def _decoded(self, place: Triple) -> Chunk | None:
        if self._array.shards:
            name, data = self._from_shard(place, self._array.shards)
        else:
            data = self._store.read(name := self._name(place))
        if data is None:
            return None
        values = self._array.codec.decode(name, data)
        return _owned(self._frame(values, np.mod(self._fixed, self._array.chunk)), values)

    def _from_shard(self, place: Triple, shards: Shards) -> tuple[str, bytes | None]:
        file, inner = np.divmod(place, self._spatial(shards.shape))
        name = self._name(triple(file))

        def read_index() -> np.ndarray | None:
            return self._index(entry, shards) if (entry := self._shard(name)) else None

        index = cached((self._token, name), read_index, lambda _: shards.index_bytes)
        start, size = (_ABSENT, 0) if index is None else index[triple(inner)].tolist()
        data = None if start == _ABSENT else self._store.read_range(name, start, start + size)
        return f"{triple(inner)} of {name}", data

    def _index(self, entry: Entry, shards: Shards) -> np.ndarray:
        """(x, y, z, 2): the start and the size of each of the shard's chunks."""
        if entry.size < shards.index_bytes:
            raise InputError(f"the shard {entry.name} is too short to hold its index")
        start = 0 if shards.index_first else entry.size - shards.index_bytes
        data = self._store.read_range(entry.name, start, start + shards.index_bytes)
        index = shards.index_codec.decode(f"index of {entry.name}", data)
        starts, sizes = index[index[..., 0] != _ABSENT].astype(float).T
        if (starts + sizes > entry.size).any():
            raise InputError(f"the shard {entry.name} is cut short, or its index is damaged")
        return self._frame(index, np.floor_divide(self._fixed, self._array.chunk) % shards.shape)

    def _files(self, box: Box) -> list[str] | None:
        cell = self._file_voxels
        return list(map(self._name, places_in(box, cell))) if count_in(box, cell) <= MOST_ASKED else None

    def _places(self, entry: Entry, within: Box) -> Iterable[Triple]:
        if not (found := self._pattern.fullmatch(entry.name)):
            return []
        file = int(found["x"]), int(found["y"]), int(found["z"])
        if not (shards := self._array.shards):
            return [file]
        if not box_at(file, self._file_voxels, self.shape).overlap(within):
            return []
        stamp_of(entry)
        present = np.argwhere(self._index(entry, shards)[..., 0] != _ABSENT)
        return zip(*(present + np.multiply(file, self._spatial(shards.shape))).T.tolist(), strict=True)


def _owned(frame: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With x running fastest, and without keeping the chunk's other frames in memory."""
    return np.asfortranarray(frame) if frame.size == values.size else np.array(frame, order="F")
