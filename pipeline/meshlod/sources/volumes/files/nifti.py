"""NIfTI-1 and NIfTI-2, as one file or as a pair of .hdr and .img."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
from nibabel import Nifti1Header, Nifti2Header
from nibabel.spatialimages import HeaderDataError

from meshlod.errors import InputError
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.label_tables import LONGEST_TABLES, nifti_names
from meshlod.sources.volumes.files.raster import Data, Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centre, from_centres
from meshlod.sources.volumes.scaling import Scaling
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

_ROUNDED_QUATERNION = 1.01
"""The squared length up to which a quaternion counts as rounded, and not as damaged."""
_UNITS = {1: "m", 2: "mm", 3: "um"}
_CIFTI_INTENTS = range(3000, 3100)


def read_header(location: str, request: ReadRequest) -> Opened:
    head, body = _files(location)
    header = parse_nifti(head.head(Nifti2Header.sizeof_hdr, head.packing))
    rank, *sizes = header["dim"].tolist()
    if not 1 <= rank <= 7:
        raise InputError(f"its header is damaged: it gives {rank} axes")
    check_shape(sizes := sizes[:rank] + [1] * (7 - rank))
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise InputError("it is CIFTI, which holds values on surfaces and no grid of labels")
    try:
        dtype = header.get_data_dtype()
    except (KeyError, HeaderDataError):
        raise InputError(f"its header has the unknown data type {header['datatype']}") from None
    offset = float(header["vox_offset"])
    if not 0 <= offset < 2**40:
        raise InputError(f"its header is damaged: it puts the voxels at byte {offset:g}")
    start = int(offset) if head != body else max(int(offset), header.single_vox_offset)
    frame, notes = choose_frame(request.options.frame, sizes[3], math.prod(sizes[4:]))
    voxels = Raster(Data(body, dtype, 0, body.packing, start), sizes, frame=frame, beside=[head])
    opened = Opened(
        voxels, nifti_grid(header, notes), notes, location=body.location, scaling=_scaling(header)
    )
    length = min(start, LONGEST_TABLES) if head == body else LONGEST_TABLES
    return with_names(opened, header, head.head(length, head.packing), frame)


def with_names(opened: Opened, header: Any, data: bytes, frame: int) -> Opened:
    """`data` is the header with its extensions."""
    try:
        names = nifti_names(data[header.sizeof_hdr :], header.endianness, frame)
    except InputError as error:
        return opened._replace(warnings=[f"the names in its NIfTI extension cannot be read: {error}"])
    return opened._replace(properties={**names, **opened.properties})


def _scaling(header: Any) -> Scaling | None:
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    scaling = Scaling(slope, intercept if math.isfinite(intercept) else 0.0)
    return scaling if slope and math.isfinite(slope) and scaling != (1, 0) else None


def _files(location: str) -> tuple[File, File]:
    """The one with the header, and the one with the voxels."""
    named = File.at(location)
    if not (pair := re.fullmatch(r"(.*\.)(hdr|img)(\.gz)?", location, re.I | re.S)):
        return named, named
    ending = {"hdr": "img", "img": "hdr"}[pair[2].lower()]
    name = pair[1] + (ending.upper() if pair[2].isupper() else ending)
    other = File.find(name + (pair[3] or "")) or File.find(f"{name}.gz") or File.at(name)
    return (named, other) if ending == "img" else (other, named)


def parse_nifti(data: bytes) -> Any:
    for kind, magic_at in ((Nifti1Header, 344), (Nifti2Header, 4)):
        size = kind.sizeof_hdr
        orders = {size.to_bytes(4, "little"): "<", size.to_bytes(4, "big"): ">"}
        if data[:4] in orders and len(data) >= size:
            if not re.match(rb"n[+i][12]\0", data[magic_at:]):
                raise InputError("it is Analyze 7.5, which does not tell left from right: save it as NIfTI")
            return kind(data[:size], orders[data[:4]], check=False)
    raise InputError("it does not begin with a NIfTI header")


def nifti_grid(header: Any, notes: list[str]) -> VoxelGrid:
    unit, steps = _UNITS.get(int(header["xyzt_units"]) & 7), np.abs(header["pixdim"][1:4].astype(np.float64))
    if header["sform_code"] > 0:
        affine = header.get_sform()
    elif header["qform_code"] > 0:
        header["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *np.where(steps, steps, 1)
        affine = _qform(header)
    else:
        notes.append(
            "it has no sform or qform, so its first voxel is put at 0 and its orientation is unknown"
        )
        return VoxelGrid(from_centre(steps if steps.all() else (1, 1, 1)), unit, bool(steps.all()), "mm")
    return VoxelGrid(from_centres(affine), unit, usual_unit="mm", space="RAS", axes="RAS")


def _qform(header: Any) -> np.ndarray:
    with suppress(ValueError, HeaderDataError):
        return header.get_qform()
    # As in the reference library, a quaternion that is a little too long is a half turn.
    axis = np.array([header[f"quatern_{part}"] for part in "bcd"], np.float64)
    if not 0.99 < (length := (axis**2).sum()) < _ROUNDED_QUATERNION:
        raise InputError("its qform is damaged: the quaternion is not a rotation")
    turn = 2 * np.outer(axis, axis) / length - np.eye(3)
    steps = header["pixdim"][1:4] * (1, 1, header["pixdim"][0])
    return np.column_stack([turn * steps, [header[f"qoffset_{name}"] for name in "xyz"]])
