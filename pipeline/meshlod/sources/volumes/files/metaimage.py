"""ITK's MetaImage, with its voxels attached (.mha) or apart (.mhd)."""

import math

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.raster import Data, Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centres, oriented
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

Fields = dict[str, str]

_LONGEST_HEADER = 1 << 20
_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_SYNONYMS = {
    "Position": "Offset",
    "Origin": "Offset",
    "Rotation": "TransformMatrix",
    "Orientation": "TransformMatrix",
    "ElementByteOrderMSB": "BinaryDataByteOrderMSB",
}


def read_header(location: str, request: ReadRequest) -> Opened:
    fields, end = _fields(file := File.at(location))
    if (kind := fields.get("ObjectType", "Image")).lower() != "image":
        raise InputError(f"it holds a {quoted(kind)}, not an image")
    if (rank := int(_numbers(fields, "NDims", 1)[0])) not in range(3, 11):
        raise InputError(f"it has {rank} axes, where a volume has x, y and z")
    channels = int(_numbers(fields, "ElementNumberOfChannels", 1, [1])[0])
    check_shape(sizes := [channels, *map(int, _numbers(fields, "DimSize", rank))])
    frame, notes = choose_frame(request.options.frame, math.prod(sizes[4:]), channels)
    voxels = Raster(_data(fields, file, end, math.prod(sizes)), sizes, (1, 2, 3), frame, [file])

    spacing = next((key for key in ("ElementSpacing", "ElementSize") if key in fields), "")
    steps = _numbers(fields, spacing, rank, [1] * rank)[:3]
    # Each row is the direction of one axis. ITK pays no heed to AnatomicalOrientation.
    turn = _numbers(fields, "TransformMatrix", rank**2, np.eye(rank).ravel().tolist()).reshape(rank, rank)
    affine = np.column_stack([turn[:3, :3].T * steps, _numbers(fields, "Offset", rank, [0] * rank)[:3]])
    unit, _ = common_unit([fields.get("DistanceUnits", "").strip("?")] * 3, request.unit)
    grid, said = oriented(VoxelGrid(from_centres(affine), unit, bool(spacing), "mm"), "LPS", request.space)
    return Opened(voxels, grid, notes + said)


def _fields(file: File) -> tuple[Fields, int]:
    """The header, and where it ends, which is after the line that names the data."""
    fields, end = {}, 0
    for line in file.head(_LONGEST_HEADER).split(b"\n"):
        key, equals, value = (part.strip() for part in decode_text(line).partition("="))
        end += len(line) + 1
        if equals:
            fields[_SYNONYMS.get(key, key)] = value
        if key == "ElementDataFile":
            return fields, end
    raise InputError("it is not a MetaImage, or is cut short: its header names no ElementDataFile")


def _numbers(fields: Fields, key: str, count: int, default: list[float] | None = None) -> np.ndarray:
    try:
        values = np.array(fields[key].split()[:count] if key in fields else default or [], float)
        if len(values) == count and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    raise InputError(
        f"its {key} must be {count} number{'s' * (count > 1)}, not {quoted(fields.get(key, ''))}"
    )


def _is_set(fields: Fields, key: str, default: str = "False") -> bool:
    return fields.get(key, default)[:1] in ("T", "t", "1")


def _data(fields: Fields, file: File, start: int, count: int) -> Data:
    named = fields.get("ElementType", "")
    if (code := _TYPES.get(named.upper().removeprefix("MET_").removesuffix("_ARRAY"))) is None:
        raise InputError(f"its values have the type {quoted(named)}, so it is not a label volume")
    dtype = np.dtype("<>"[_is_set(fields, "BinaryDataByteOrderMSB")] + code)
    if (name := fields["ElementDataFile"]).upper() != "LOCAL":
        if name.startswith("LIST") or "%" in name:
            raise InputError("its voxels are in several files, which is not read: save it as one .mha")
        file, start = file.beside(name), 0
    packing = "zlib" if _is_set(fields, "CompressedData") else "raw"
    if not _is_set(fields, "BinaryData", "True"):
        packing = "text"
    if (skip := int(_numbers(fields, "HeaderSize", 1, [0])[0])) > 0:
        start = skip
    elif skip == -1 and packing == "raw":
        start = file.size - count * dtype.itemsize
    elif skip == -1 and "CompressedDataSize" in fields:
        start = file.size - int(_numbers(fields, "CompressedDataSize", 1)[0])
    return Data(file, dtype, start, packing)
