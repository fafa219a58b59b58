"""Voxels that the viewer cannot read, presented as a Zarr array whose chunks are made on demand."""

import gzip
import json
import math
import threading
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from meshlod.errors import DatasetError, InputError
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.storage import open_store
from meshlod_tasks.view.slices.arrays import DATA_TYPES, OpenedArray
from meshlod_tasks.view.slices.model import ReadObjects, UnviewableError

MOST_VOXELS = 2**31
"""There is only one scale, so the viewer loads three whole slices at once."""

_SIDE = 64


def check_size(volume: Volume) -> None:
    if math.prod(volume.shape) > MOST_VOXELS:
        raise UnviewableError(
            f"{volume.location} would have to be converted for the viewer, and has too many voxels for that; "
            "store it as OME-Zarr or as a precomputed volume"
        )


class ConvertedChunks:
    """Without `read`, the values are those of an image."""

    def __init__(self, volume: Volume, read: ReadObjects | None) -> None:
        check_size(volume)
        self._volume, self._read = volume, partial(read, volume) if read else volume.values
        shade = volume.dtype.name if DATA_TYPES.fullmatch(volume.dtype.name) else "float32"
        self._type = np.dtype("uint64" if read else shade).newbyteorder("<")
        self._reading = threading.Lock()  # The server asks from several threads.
        corners = product(*(range(0, side, _SIDE) for side in volume.shape))
        self._corners = {"c." + ".".join(str(at // _SIDE) for at in corner): corner for corner in corners}

    def array(self, masks: int) -> OpenedArray:
        """`masks` counts the files that `read` paints, where it does not read the volume itself."""
        volume, names = self._volume, list("xyz")
        try:
            stored = masks or sum(1 for _ in volume.stored())
        except InputError as error:
            raise DatasetError(f"{volume.location}: {error}") from None
        members = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": volume.shape,
            "dimension_names": names,
            "data_type": self._type.name,
            "fill_value": 0,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [_SIDE] * 3}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "gzip", "configuration": {"level": 3}},
            ],
            # By this a site tells that chunks have gone, which would otherwise be converted as empty.
            "attributes": {"source_chunks": stored},
        }
        metadata = {"zarr.json": json.dumps(members).encode()}
        return OpenedArray(
            open_store(volume.location), "zarr3", metadata, ("",), names, np.zeros(3), np.ones(3)
        )

    def names(self) -> Iterator[str]:
        return iter(self._corners)

    def read(self, name: str) -> bytes | None:
        if (corner := self._corners.get(name)) is None:
            return None
        box = Box(triple(corner), triple(np.minimum(np.add(corner, _SIDE), self._volume.shape)))
        voxels = np.zeros([_SIDE] * 3, self._type)  # Zarr stores whole chunks at the edges too.
        try:
            with self._reading:
                voxels[box.slices(box.low)] = np.nan_to_num(self._read(box))
        except InputError as error:
            raise DatasetError(f"{self._volume.location}: {error}") from None
        return gzip.compress(voxels.tobytes(), 3, mtime=0)
