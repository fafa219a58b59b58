"""One frame of an HDF5 dataset, as x, y, z voxels."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

from meshlod.errors import InputError, MeshlodError
from meshlod.sources.volumes.cells import PlaceSet, box_at, places_in
from meshlod.sources.volumes.chunked import absent, throughout
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster
from meshlod.sources.volumes.gridded import GriddedVoxels
from meshlod.sources.volumes.labels import check_type
from meshlod.sources.volumes.metadata import LARGEST_INDEX, check_chunk_size
from meshlod.sources.volumes.volume import Box, Triple, triple
from meshlod.sources.volumes.voxels import Stored, Voxels, frame_indices

_INSTALL = "needs an extra: pip install 'meshlod[hdf5]'"
_LEAST_READ = 1 << 16
"""Smaller chunks are read several at a time, since each call costs as much as this many voxels."""
_REQUEST_BYTES = 1 << 16
_LONGEST_ATTRIBUTE = 64


@contextmanager
def open_hdf5(file: File) -> Iterator[Any]:
    try:
        h5py = import_module("h5py")
    except ImportError:
        raise InputError(f"reading HDF5 {_INSTALL}") from None
    # Through a stream, the library takes no lock, which many shared file systems refuse.
    with file.open(request_bytes=_REQUEST_BYTES) as stream:
        try:
            with h5py.File(stream, "r", rdcc_nbytes=0) as root:
                yield root
        except (MeshlodError, MemoryError):
            raise
        except Exception as error:  # The library raises many kinds.
            raise InputError(f"{file.name} is damaged, cut short or not HDF5: {str(error)[:200]}") from None


def plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON would hold them, without those that are long or of a type that cannot be read."""

    def converted(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(converted, value))
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    found = {}
    for key in attributes:
        with suppress(OSError, TypeError):
            if (value := np.squeeze(attributes[key])).size <= _LONGEST_ATTRIBUTE:
                found[key] = converted(value.tolist())
    return found


def dataset_voxels(file: File, dataset: Any, axes: Triple, frame: int) -> Voxels:
    """`axes` tells which of the dataset's are x, y and z. `frame` counts through the others."""
    check_type(dataset.dtype)
    if not 0 < min(dataset.shape) <= max(dataset.shape) <= LARGEST_INDEX:
        raise InputError(f"it has the impossible shape {dataset.shape}")
    if dataset.is_virtual or dataset.external:
        # The library takes a missing file of a virtual dataset for background.
        raise InputError(
            "its voxels lie in other files: copy them into one with `h5repack -l CHUNK=64x64x64`"
        )
    _load_filters(dataset)
    start = None if dataset.chunks else dataset.id.get_offset()
    if start is not None and file.on_disk and max(axes) - min(axes) == 2:
        fastest_first = triple(dataset.ndim - 1 - axis for axis in axes)
        return Raster(
            Data(file, np.dtype(dataset.dtype.str), start), dataset.shape[::-1], fastest_first, frame
        )
    return Hdf5Chunks(file, dataset, axes, frame)


def _load_filters(dataset: Any) -> None:
    settings, available = dataset.id.get_create_plist(), import_module("h5py").h5z.filter_avail
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not available(code):
            try:
                import_module("hdf5plugin")
            except ImportError:
                raise InputError(f"its compression {_INSTALL}") from None
        if not available(code):
            raise InputError(
                f"its filter {code} is not read: save it with gzip, as `h5repack -f GZIP=4` does"
            )


class Hdf5Chunks(GriddedVoxels):
    def __init__(self, file: File, dataset: Any, axes: Triple, frame: int) -> None:
        others = [1 if axis in axes else size for axis, size in enumerate(dataset.shape)]
        self._file, self._path, self._axes = file, dataset.name, axes
        self._fixed, self.frames = frame_indices(frame, others), math.prod(others)
        self._chunks = dataset.chunks
        shape = self._spatial(dataset.shape)
        if self._chunks:
            check_chunk_size(self._chunks, dataset.dtype.itemsize)
        # Without chunks, what lies together in the file is a slice across the slowest axis.
        cell = list(self._spatial(self._chunks or [*[1] * (min(axes) + 1), *dataset.shape[min(axes) + 1 :]]))
        while math.prod(cell) < _LEAST_READ:
            cell[cell.index(min(cell))] *= 2
        check_chunk_size(triple(map(min, cell, shape)), dataset.dtype.itemsize)
        fill = np.nan_to_num(dataset.fillvalue).item() if self._chunks else 0
        super().__init__(shape, triple(cell), np.dtype(dataset.dtype.str).newbyteorder("="), fill)
        self.layout = repr((self._path, self.dtype, dataset.shape, axes, frame))
        self._open: Any = None

    def _spatial(self, values: Any) -> Triple:
        return triple(values[axis] for axis in self._axes)

    def stored(self, within: Box) -> Stored:
        if not self._chunks:
            yield throughout(within, "it has no chunks"), self._file.stamp
            return
        chunk = self._spatial(self._chunks)
        cells: dict[Triple, None] = {}
        listed = PlaceSet(chunk)

        def add(found: Any) -> None:
            spans = enumerate(zip(found.chunk_offset, self._chunks, self._fixed, strict=True))
            if all(axis in self._axes or low <= at < low + edge for axis, (low, edge, at) in spans):
                x, y, z = self._spatial(found.chunk_offset)
                listed.add((x // chunk[0], y // chunk[1], z // chunk[2]))
                cells[x // self.chunk[0], y // self.chunk[1], z // self.chunk[2]] = None

        with open_hdf5(self._file) as root:
            root[self._path].id.chunk_iter(add)
        for place in places_in(within, chunk) if self.require_chunks else ():
            if place not in listed:
                raise absent(f"at voxel {','.join(map(str, box_at(place, chunk, self.shape).low))}")
        if self.fill or self.is_offset:
            yield throughout(within, "its absent chunks are not 0"), self._file.stamp
        else:
            yield from ((box_at(place, self.chunk, self.shape), self._file.stamp) for place in cells)

    def values(self, box: Box, layer: int) -> np.ndarray:
        with open_hdf5(self._file) as root:
            reader = self.part(box)
            _load_filters(dataset := root[self._path])
            reader._open, reader._tiles = dataset, self._tiles
            values = GriddedVoxels.values(reader, box, layer)
        self._tiles = reader._tiles
        return values

    def _load(self, place: Triple) -> np.ndarray:
        index: list[Any] = list(self._fixed)
        for axis, span in zip(self._axes, box_at(place, self.chunk, self.shape).slices(), strict=True):
            index[axis] = span
        return (
            self._open[tuple(index)]
            .transpose(np.argsort(np.argsort(self._axes)))
            .astype(self.dtype, "F", copy=False)
        )
