"""AIMS GIS: the header x.dim, the voxels x.ima, and perhaps x.ima.minf."""

import math

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing import minf
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.gis_header import Header, parse_header
from meshlod.sources.volumes.files.raster import Data, Raster
from meshlod.sources.volumes.grid import VoxelGrid, from_centre
from meshlod.sources.volumes.unread import unread_volume
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

_LONGEST_HEADER = 1 << 20
_TALAIRACH = "Talairach-AC/PC-Anatomist"


def read_header(location: str, request: ReadRequest) -> Opened:
    stem, upper = location[:-4], location[-3:].isupper()
    head, body = (stem + (ending.upper() if upper else ending) for ending in (".dim", ".ima"))
    if not (head_file := File.find(head)):
        raise InputError(f"there is no {head.rpartition('/')[2]} beside it; {unread_volume('.dcm')}")
    header, file = parse_header(head_file.head(_LONGEST_HEADER)), File.at(body)
    frame, notes = choose_frame(request.options.frame, math.prod(header.sizes[3:]))
    if not header.is_text:
        header.check_length(file.size)
        if not header.order_given and header.dtype.itemsize > 1:
            notes.append("it gives no byte order, so little-endian is assumed")
    data = Data(file, header.dtype, packing="text" if header.is_text else "raw")
    voxels = Raster(data, header.sizes, frame=frame, beside=[head_file])
    side = File.find(f"{body}.minf")
    try:
        attributes = minf.Attributes(side.head(minf.MAX_HEADER_BYTES + 1) if side else b"attributes = {}")
        grid = _moved(_stored_grid(header, attributes, request, notes), attributes, request, notes)
    except InputError as error:
        raise InputError(f"{file.name}.minf: {error}") from None
    return Opened(voxels, grid, notes, location=body)


def _stored_grid(
    header: Header, attributes: minf.Attributes, request: ReadRequest, notes: list[str]
) -> VoxelGrid:
    size = attributes.get("voxel_size", (list, tuple), header.voxel_size)
    if size is None and not request.options.voxel_size:
        notes.append("it gives no voxel size, so 1 mm is assumed, as AIMS does (see --voxel-size)")
    size = [*(size or ()), 1, 1, 1][:3]
    if size != header.voxel_size and not all(
        type(step) in (int, float) and abs(step) < 1e30 for step in size
    ):
        raise attributes.error("voxel_size", "numbers")
    return VoxelGrid(from_centre(size), "mm", space="AIMS", axes="LPI")


def _moved(grid: VoxelGrid, attributes: minf.Attributes, request: ReadRequest, notes: list[str]) -> VoxelGrid:
    """As the options `referential` and `space` move AIMS meshes."""
    known = attributes.referentials()
    if request.referential is not None:
        name = minf.fitting_referential(request.referential, known)
        grid = grid.moved(attributes.matrix(name))
        notes.append(f"moved into the referential {name!r}")
        if name in minf.RAS_REFERENTIALS:
            return grid.in_ras(np.eye(3, 4))
        if name == _TALAIRACH:
            return grid.in_ras(-np.eye(3, 4)) if request.space == "ras" else grid._replace(space=name)
        return grid._replace(space=name, axes=None)
    to_ras = next((name for name in minf.RAS_REFERENTIALS if name in known), None)
    if to_ras and request.space == "ras":
        notes.append(f"moved into RAS by its transform to {to_ras!r}")
        return grid.in_ras(attributes.matrix(to_ras))
    if to_ras:
        notes.append(f"its transform to {to_ras!r} is not applied (see --space ras)")
    elif request.space == "ras":
        notes.append("it has no transform into RAS, so --space ras does not move it")
    return grid
