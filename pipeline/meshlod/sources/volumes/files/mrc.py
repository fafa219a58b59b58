"""MRC and CCP4 maps. Real files often lack the tags that the standard asks for, so none is required."""

from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster
from meshlod.sources.volumes.grid import VoxelGrid, from_centre
from meshlod.sources.volumes.labels import COLOUR
from meshlod.sources.volumes.scaling import Scaling
from meshlod.sources.volumes.volume import triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

_MODES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2"}
_RGB_MODE = 16
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
_SIGNED_BYTES, _STANDARD_ORIGIN = 1, 4
"""Bits of IMOD's flags."""


def read_header(location: str, request: ReadRequest) -> Opened:
    file = File.at(location)
    data = file.head(HEADER_DTYPE.itemsize, packing := file.packing)
    header, order = _parsed(data)
    if (mode := int(header["mode"])) not in _MODES:
        raise InputError(
            COLOUR if mode == _RGB_MODE else f"it is not MRC, or has a mode that is not read: {mode}"
        )
    mapping = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    mapping = mapping if any(mapping) else [1, 2, 3]
    if sorted(mapping) != [1, 2, 3]:
        raise InputError(f"its header is damaged: it maps its axes to {mapping}")
    axes = triple(mapping.index(axis) for axis in (1, 2, 3))
    stamp, flags = np.frombuffer(data, order + "i4", 2, _IMOD_STAMP_AT).tolist()
    imod = flags if stamp == _IMOD_STAMP else None
    dtype = np.dtype("u1" if mode == 0 and _has_unsigned_bytes(header, imod) else order + _MODES[mode])
    start = HEADER_DTYPE.itemsize + int(header["nsymbt"])
    _, notes = choose_frame(request.options.frame)
    voxels = Raster(Data(file, dtype, 0, packing, start), [header[f"n{axis}"] for axis in "xyz"], axes)

    steps = np.array(header["cella"].tolist()) / [int(header[f"m{axis}"]) for axis in "xyz"]
    if not (sized := bool((np.isfinite(steps) & (steps > 0)).all())):
        steps = np.ones(3)
    elif (steps == 1).all() and not (request.options.voxel_size or request.unit):
        notes.append(
            "its voxel size is 1 angstrom, which programs write when they have none (see --voxel-size)"
        )
    if any(angle and abs(angle - 90) > 0.01 for angle in header["cellb"].tolist()):
        raise InputError("its cell is skewed, as in a crystallographic map, which is not read")
    first = np.array([int(header[f"n{'xyz'[axis]}start"]) for axis in axes])
    origin = np.array(header["origin"].tolist())
    centre = origin if origin.any() else first * steps
    grid = VoxelGrid(from_centre(steps, centre), "angstrom" if sized else None, sized)
    if origin.any() and imod is not None and not (imod & _STANDARD_ORIGIN or _is_standard(header)):
        # Before version 4.7, IMOD stored the origin with the opposite sign.
        grid = grid._replace(affine=from_centre(steps, -origin)).instead_of(
            grid, "IMOD's old sign of the origin"
        )
    if mode != 0 or not (imod or 0) & _SIGNED_BYTES:
        return Opened(voxels, grid, notes)
    if 0 <= header["dmin"] < header["dmax"]:  # Another program has kept IMOD's header for its own values.
        return Opened(voxels, grid, [*notes, "IMOD would add 128 to its bytes, but none is below 0"])
    voxels.layout += "+128"
    return Opened(voxels, grid, notes, scaling=Scaling(1.0, 128.0))


def _is_standard(header: Any) -> bool:
    return bool(20140 <= header["nversion"] < 30000)


def _parsed(data: bytes) -> tuple[Any, str]:
    """The byte order is the one that gives the smaller sizes and mode."""
    if len(data) < HEADER_DTYPE.itemsize:
        raise InputError("it is too short to hold an MRC header")
    order = min("<>", key=lambda order: sum(np.frombuffer(data, order + "u4", 4).tolist()))
    return np.frombuffer(data, HEADER_DTYPE.newbyteorder(order))[0], order


def _has_unsigned_bytes(header: Any, imod: int | None) -> bool:
    """Bytes are signed since 2014. Before, most programs left them unsigned, and IMOD says which it does."""
    if imod is not None:
        return not imod & _SIGNED_BYTES
    return bool(header["dmax"] > 127 or (header["dmin"] >= 0 and not _is_standard(header)))
