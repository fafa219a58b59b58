"""A precomputed volume of any size, with its chunks turned into objects' ids as the viewer asks for them."""

import gzip
import json
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

from meshlod.errors import DatasetError, InputError
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod_tasks.view.slices.model import ReadObjects, Slices

_SIDE = 64
_NAME = re.compile(r"(\d{1,4})/" + "_".join([r"(-?\d{1,20})-(-?\d{1,20})"] * 3))


def regrouped_scales(stored: Slices, open_scale: Callable[[int], Volume], read: ReadObjects) -> Slices:
    """Only a server can offer these, since there may be far too many to write."""
    shown = json.loads(stored.metadata["info"])["scales"]
    scales = {
        mip: {key: scale[key] for key in ("size", "resolution", "voxel_offset") if key in scale}
        for mip, scale in enumerate(stored.info["scales"])
        if scale in shown
    }
    plain = {"encoding": "raw", "chunk_sizes": [[_SIDE] * 3]}
    info = {"type": "segmentation", "data_type": "uint64", "num_channels": 1}
    members = info | {"scales": [scale | plain | {"key": str(mip)} for mip, scale in scales.items()]}
    offsets = {mip: triple(scale.get("voxel_offset", (0, 0, 0))) for mip, scale in scales.items()}
    return replace(
        stored,
        metadata={"info": json.dumps(members).encode()},
        folders=tuple(map(str, scales)),
        converted=_RegroupedChunks(offsets, cache(open_scale), read),
    )


class _RegroupedChunks:
    def __init__(
        self, offsets: dict[int, tuple[int, int, int]], open_scale: Callable[[int], Volume], read: ReadObjects
    ) -> None:
        self._offsets, self._open, self._read = offsets, open_scale, read
        self._reading = threading.Lock()  # The server asks from several threads.

    def names(self) -> Iterator[str]:
        raise TypeError("the chunks of a regrouped volume are too many to list")

    def read(self, name: str) -> bytes | None:
        if not (match := _NAME.fullmatch(name)):
            return None
        mip, *edges = map(int, match.groups())
        box = Box(triple(edges[::2]), triple(edges[1::2])).moved(-at for at in self._offsets[mip])
        try:
            with self._reading:
                volume = self._open(mip)
                if box.overlap(volume.bounds) != box or max(box.shape) > _SIDE:
                    return None
                objects = self._read(volume, box)
        except InputError as error:
            raise DatasetError(f"the chunk {name}: {error}") from None
        return gzip.compress(objects.astype("<u8").tobytes("F"), 1, mtime=0)
