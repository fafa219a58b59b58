"""PNG files as the slices of a volume. A palette's indices are the labels, whatever its colours."""

import io
import struct
from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File, slice_stamps
from meshlod.sources.volumes.files.raster import check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centre
from meshlod.sources.volumes.gridded import GriddedVoxels
from meshlod.sources.volumes.labels import COLOUR
from meshlod.sources.volumes.metadata import check_chunk_size
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, Stored

_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_HEADER = struct.Struct(">16xIIBB")
_GREY, _PALETTE = 0, 3


class PngHeader(NamedTuple):
    width: int
    height: int
    bits: int
    colour_type: int


def open_slices(files: Sequence[File], request: ReadRequest) -> Opened:
    if not find_spec("PIL"):
        raise InputError("reading PNG slices needs an extra: pip install 'meshlod[formats]'")
    if len(files) < 2:
        raise InputError(f"{files[0].name} is its only slice")
    header = _header(files[0], files[0].head(_HEADER.size))
    return Opened(PngSlices(files, header), VoxelGrid(from_centre((1, 1, 1)), None, sized=False))


class PngSlices(GriddedVoxels):
    def __init__(self, files: Sequence[File], first: PngHeader) -> None:
        check_shape(shape := (first.width, first.height, len(files)))
        super().__init__(shape, (*shape[:2], 1), np.dtype("u2" if first.bits > 8 else "u1"))
        check_chunk_size(self.chunk, self.dtype.itemsize)
        self._files, self.layout = files, repr(self.dtype)

    def stored(self, within: Box) -> Stored:
        return slice_stamps(self._files, self.shape)

    def _load(self, place: Triple) -> np.ndarray:
        from PIL.PngImagePlugin import PngImageFile  # `Image.open` refuses slices of a common size.

        with (file := self._files[place[2]]).open() as stream:
            data = stream.read()
        width, height, bits, colour_type = _header(file, data)
        if (width, height) != self.shape[:2] or (bits > 8) != (self.dtype.itemsize > 1):
            raise InputError(
                f"{file.name} has {width} x {height} values of {bits} bits, unlike the first slice"
            )
        try:
            PngImageFile(io.BytesIO(data)).verify()
            values = np.asarray(PngImageFile(io.BytesIO(data))).astype(self.dtype, copy=False)
        except Exception as error:  # Pillow raises many kinds.
            raise InputError(f"{file.name} is damaged or cut short: {error}") from None
        if colour_type == _GREY and bits in (2, 4):
            values = values // (255 // (2**bits - 1))  # Pillow stretches these to 8 bits.
        return values[None].T


def _header(file: File, data: bytes) -> PngHeader:
    if not data.startswith(_START) or len(data) < _HEADER.size:
        raise InputError(f"{file.name} does not begin with a PNG header")
    header = PngHeader(*_HEADER.unpack_from(data))
    if header.colour_type not in (_GREY, _PALETTE):
        raise InputError(f"{file.name}: {COLOUR}; save the labels as grey values or with a palette")
    return header
