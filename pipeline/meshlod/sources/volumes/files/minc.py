"""MINC 1, which is NetCDF, and MINC 2, which is HDF5."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.files import netcdf
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.hdf5_chunks import dataset_voxels, open_hdf5, plain
from meshlod.sources.volumes.files.raster import Data, Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centres
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import numbers
from meshlod.sources.volumes.scaling import Scaling
from meshlod.sources.volumes.volume import triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, Voxels, choose_frame, frame_indices

Attributes = Mapping[str, Any]

_SPACE = ("xspace", "yspace", "zspace")
_LONGEST_HEADER = 16 << 20
_MOST_RANGES = 1 << 24


class MincImage(NamedTuple):
    voxels: Voxels
    sizes: dict[str, int]
    """By the dimensions' names, from the slowest on."""
    attributes: Attributes
    dimensions: Sequence[Attributes]
    """Those of x, y and z."""
    ranges: Sequence[np.ndarray]
    """`image-min` and `image-max`, whose axes are the image's slowest; or nothing."""


def read_header(location: str, request: ReadRequest) -> Opened:
    file = File.at(location)
    notes: list[str] = []
    if (packing := file.packing) != "raw" or file.head(4) in netcdf.MAGIC:
        image = _version_1(file, packing, request, notes)
    else:
        image = _version_2(file, request, notes)
    scaling = _scaling(image, request.options.frame or 0)
    return Opened(image.voxels, _grid(image.dimensions, request.unit), notes, scaling=scaling)


def _frame(sizes: dict[str, int], request: ReadRequest, notes: list[str]) -> int:
    if not all(name in sizes for name in _SPACE):
        raise InputError(f"its axes are {', '.join(sizes)[:80]}; a volume has xspace, yspace and zspace")
    if sizes.get("time") == 0:
        raise InputError("its time axis is unlimited, which is not read: convert it with `mincconvert -2`")
    check_shape(list(sizes.values()))
    channels, frames = sizes.get("vector_dimension", 1), math.prod(_others(sizes))
    frame, passed = choose_frame(request.options.frame, frames // channels, channels)
    notes += passed
    return frame


def _others(sizes: dict[str, int]) -> list[int]:
    return [1 if name in _SPACE else size for name, size in sizes.items()]


def _version_1(file: File, packing: str, request: ReadRequest, notes: list[str]) -> MincImage:
    if (head := file.head(_LONGEST_HEADER, packing))[:4] not in netcdf.MAGIC:
        raise InputError("it is not MINC 1; a MINC 2 file must be unpacked first, with gunzip")
    if (image := (variables := netcdf.variables_in(head)).get("image")) is None:
        raise InputError("it is NetCDF without an image, so it is not MINC")
    frame, dtype, attributes = _frame(image.sizes, request, notes), image.dtype, plain(image.attributes)
    is_unsigned = attributes.get("signtype", "unsigned" if dtype.itemsize == 1 else "") == "unsigned"
    if dtype.kind == "i" and is_unsigned:
        dtype = np.dtype(f">u{dtype.itemsize}")
    names, sizes = list(image.sizes)[::-1], list(image.sizes.values())[::-1]
    voxels = Raster(
        Data(file, dtype, 0, packing, image.start), sizes, triple(map(names.index, _SPACE)), frame
    )

    def values(variable: netcdf.Variable) -> np.ndarray:
        shape = list(variable.sizes.values())
        with file.open(packing) as stream:
            stream.seek(variable.start)
            data = stream.read(min(math.prod(shape), _MOST_RANGES) * variable.dtype.itemsize)
        if len(data) != math.prod(shape) * variable.dtype.itemsize or variable.dtype.kind == "S":
            raise InputError("its image-min and image-max are damaged or cut short")
        return np.frombuffer(data, variable.dtype).reshape(shape)

    ranges = [values(variables[name]) for name in ("image-min", "image-max") if name in variables]
    dimensions = [plain(variables[name].attributes) if name in variables else {} for name in _SPACE]
    return MincImage(voxels, image.sizes, attributes, dimensions, ranges)


def _version_2(file: File, request: ReadRequest, notes: list[str]) -> MincImage:
    with open_hdf5(file) as root:
        if (image := root.get("minc-2.0/image/0/image")) is None:
            raise InputError("it is HDF5 without the image of MINC 2")
        attributes = plain(image.attrs)
        names = str(attributes.get("dimorder")).split(",")[: image.ndim]
        frame = _frame(sizes := dict(zip(names, image.shape, strict=True)), request, notes)
        voxels = dataset_voxels(file, image, triple(map(names.index, _SPACE)), frame)
        limits = [image.parent[name] for name in ("image-min", "image-max") if name in image.parent]
        if any(limit.size > _MOST_RANGES for limit in limits):
            raise InputError("its image-min and image-max do not fit its image")
        # Label volumes of libminc are never scaled.
        is_labels = str(plain(root["minc-2.0"].attrs).get("class")).startswith("label")
        ranges = [] if is_labels else [np.array(limit[()], float) for limit in limits]
        found = [root.get(f"minc-2.0/dimensions/{name}") for name in _SPACE]
        return MincImage(
            voxels, sizes, attributes, [{} if d is None else plain(d.attrs) for d in found], ranges
        )


def _scaling(image: MincImage, frame: int) -> Scaling | None:
    """Integers span their valid range from image-min to image-max, which may differ from slice to slice."""
    dtype, names, shape = image.voxels.dtype, list(image.sizes), tuple(image.sizes.values())
    if dtype.kind not in "iu" or len(image.ranges) < 2:
        return None
    whole = [image.attributes.get(f"valid_{end}", getattr(np.iinfo(dtype), end)) for end in ("min", "max")]
    least, most = sorted(numbers(image.attributes.get("valid_range", whole), "its valid_range", 2))
    fixed = frame_indices(frame, _others(image.sizes))

    def spread(limit: np.ndarray) -> np.ndarray:
        if (limit.size > 1 and limit.shape != shape[: limit.ndim]) or not np.isfinite(limit).all():
            raise InputError("its image-min and image-max do not fit its image")
        limit = limit.reshape((*limit.shape, *[1] * len(shape))[: len(shape)]).astype(float)
        spans = zip(names, fixed, limit.shape, strict=True)
        limit = limit[tuple(slice(None) if name in _SPACE else at % size for name, at, size in spans)]
        return limit.transpose([[name for name in names if name in _SPACE].index(name) for name in _SPACE])

    low, high = map(spread, image.ranges)
    slope = (high - low) / ((most - least) or 1)
    intercept = low - least * slope
    return None if (slope == 1).all() and not intercept.any() else Scaling(slope, intercept)


def _grid(dimensions: Sequence[Attributes], given: str | None) -> VoxelGrid:
    if any(str(one.get("spacing")).startswith("irregular") for one in dimensions):
        raise InputError("its slices are unevenly spaced: resample it with `mincresample -nearest_neighbour`")
    directions = np.transpose(
        [
            numbers(one.get("direction_cosines", usual), "its direction_cosines")
            for one, usual in zip(dimensions, np.eye(3).tolist(), strict=True)
        ]
    )
    unit, factor = common_unit([one.get("units", "mm") for one in dimensions], given)
    steps = numbers([one.get("step", 1) for one in dimensions], "its steps") * factor
    starts = numbers([one.get("start", 0) for one in dimensions], "its starts") * factor
    affine = np.column_stack([directions * steps, (directions * starts).sum(axis=1)])
    return VoxelGrid(from_centres(affine), unit, usual_unit="mm", space="RAS", axes="RAS")
