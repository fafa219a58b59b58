"""A label volume that the viewer cannot read, presented as a Zarr array whose chunks are made on demand."""

import gzip
import json
import math
import threading
from collections.abc import Iterator
from itertools import product

import numpy as np

from meshlod.errors import DatasetError, InputError
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.storage import open_store
from meshlod_tasks.view.slices.arrays import Opened
from meshlod_tasks.view.slices.model import UnviewableError

MOST_VOXELS = 2**31
"""There is only one scale, so the viewer loads three whole slices at once."""

_SIDE = 64


def converted_array(volume: Volume) -> Opened:
    if math.prod(volume.shape) > MOST_VOXELS:
        raise UnviewableError(
            f"{volume.location} would have to be converted for the viewer, and has too many voxels for that; "
            "store it as OME-Zarr or as compressed_segmentation"
        )
    names = list("xyz")
    array = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": volume.shape,
        "dimension_names": names,
        "data_type": "uint64",
        "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [_SIDE] * 3}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "gzip", "configuration": {"level": 3}},
        ],
    }
    metadata = {"zarr.json": json.dumps(array).encode()}
    return Opened(
        open_store(volume.location), "zarr3", metadata, ("",), names, np.zeros(3), np.ones(3), False
    )


class ConvertedChunks:
    """The chunks of `converted_array`, by file name."""

    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._reading = threading.Lock()  # The server asks from several threads.
        corners = product(*(range(0, side, _SIDE) for side in volume.shape))
        self._corners = {"c." + ".".join(str(at // _SIDE) for at in corner): corner for corner in corners}

    def names(self) -> Iterator[str]:
        return iter(self._corners)

    def read(self, name: str) -> bytes | None:
        if (corner := self._corners.get(name)) is None:
            return None
        box = Box(triple(corner), triple(np.minimum(np.add(corner, _SIDE), self._volume.shape)))
        labels = np.zeros([_SIDE] * 3, "<u8")  # Zarr stores whole chunks at the edges too.
        try:
            with self._reading:
                labels[box.slices(box.low)] = self._volume.read(box)
        except InputError as error:
            raise DatasetError(f"{self._volume.location}: {error}") from None
        return gzip.compress(labels.tobytes(), 3, mtime=0)
