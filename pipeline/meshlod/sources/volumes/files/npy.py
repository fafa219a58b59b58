"""An array that numpy has saved, indexed x, y, z as one that is handed over in Python."""

import io

from numpy.lib import format as npy

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_corner
from meshlod.sources.volumes.unread import CELLPOSE
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame


def read_header(location: str, request: ReadRequest) -> Opened:
    file = File.at(location)
    head = io.BytesIO(file.head(1 << 14, packing := file.packing))
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
        shape, x_fastest, dtype = read(head)
    except Exception:  # The header is Python source, which can be wrong in many ways.
        raise InputError("it does not begin with a valid .npy header") from None
    if dtype.hasobject and not shape and "_seg.npy" in file.name:
        raise InputError(CELLPOSE)
    if len(shape) not in (3, 4):
        raise InputError(f"a label array needs the three axes x, y and z, not the shape {shape}")
    check_shape(sizes := [*shape, 1][:4])
    frame, notes = choose_frame(request.options.frame, channels=sizes[3])
    data = Data(file, dtype, 0, packing, head.tell())
    voxels = Raster(data, sizes, frame=frame) if x_fastest else Raster(data, sizes[::-1], (3, 2, 1), frame)
    return Opened(voxels, VoxelGrid(from_corner((1, 1, 1)), None, sized=False), notes)
