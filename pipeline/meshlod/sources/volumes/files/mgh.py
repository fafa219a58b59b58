"""FreeSurfer's MGH and MGZ."""

import math

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.label_tables import LONGEST_TABLES, mgh_names
from meshlod.sources.volumes.files.raster import Data, Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centres
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

_TYPES = {0: "u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}


def read_header(location: str, request: ReadRequest) -> Opened:
    file = File.at(location)
    data = file.head(DATA_OFFSET, packing := file.packing)
    # Newer files keep the volume's purpose in the middle bytes of the version.
    if len(data) < DATA_OFFSET or (data[0], data[3]) != (0, 1):
        raise InputError("it does not begin with an MGH header")
    header, oriented = MGHHeader(data, check=False), int.from_bytes(data[28:30], signed=True) > 0
    if (code := int(header["type"])) not in _TYPES:
        raise InputError(f"its header has the unknown data type {code}")
    check_shape(sizes := header["dims"].tolist())
    if sizes[1:3] == [1, 1] and sizes[0] > 1:
        raise InputError("it holds a value for each vertex of a surface, and no grid of labels")
    frame, notes = choose_frame(request.options.frame, sizes[3])
    voxels = Raster(Data(file, np.dtype(_TYPES[code]), 0, packing, DATA_OFFSET), sizes, frame=frame)
    if not oriented:
        header["delta"], header["Mdc"], header["Pxyz_c"] = 1, [[-1, 0, 0], [0, 0, -1], [0, 1, 0]], 0
        notes.append("it gives no orientation, so FreeSurfer's is assumed: coronal, with voxels of 1 mm")
    if request.space == "stored" and np.abs(centre := header["Pxyz_c"]).max() > 0.01:
        notes.append(
            f"its meshes are in scanner RAS; FreeSurfer's surfaces lie {np.linalg.norm(centre):.3g} mm "
            "from them unless they are built with --space ras"
        )
    opened = Opened(
        voxels, VoxelGrid(from_centres(header.get_affine()), "mm", space="RAS", axes="RAS"), notes
    )
    with file.open(packing) as stream:
        stream.seek(DATA_OFFSET + math.prod(sizes) * voxels.dtype.itemsize)
        footer = stream.read(LONGEST_TABLES)
    try:
        return opened._replace(properties=mgh_names(footer))
    except InputError as error:
        return opened._replace(warnings=[f"the names in its footer cannot be read: {error}"])
