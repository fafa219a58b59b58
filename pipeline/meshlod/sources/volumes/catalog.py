"""Which locations are label volumes, and opening one. A format's module is imported only when needed."""

import os
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.arrays import ArrayVolume
from meshlod.sources.volumes.cropped import crop
from meshlod.sources.volumes.grid import Grid, Request, check_mip, from_centres, from_corner, place, unsized
from meshlod.sources.volumes.metadata import parse_json
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import normalize, open_store

_READERS = {"precomputed": "precomputed.reader"}

_EXTENSIONS = {
    "nifti": (".nii", ".nii.gz"),
    "mgh": (".mgz", ".mgh", ".mgh.gz"),
    "nrrd": (".nrrd", ".nhdr"),
    "tiff": (".tif", ".tiff"),
    "mrc": (".mrc", ".mrc.gz", ".rec"),
    "gis": (".ima", ".dim"),
}
_SURFACES = (".ply", ".obj", ".stl", ".off", ".glb", ".gltf", ".gii", ".vtk", ".vtp", ".swc", ".drc", ".gz")


def volume_format(location: str) -> str | None:
    """The name of a volume's format, or None for anything else. A mesh file costs no request."""
    address = normalize(location)
    if address.lower().endswith(_SURFACES) if "://" in address else not os.path.isdir(address):
        return None
    with suppress(InputError):
        if "scales" in parse_json(open_store(address).glance("info") or b"{}", "info"):
            return "precomputed"
    return None


def looks_like_volume(name: str) -> bool:
    return any(name.lower().endswith(endings) for endings in _EXTENSIONS.values())


def open_volume(location: str, options: VolumeOptions, unit: str | None, space: str) -> Volume:
    """Reads metadata only. The caller names the location in an InputError."""
    address, request = normalize(location), Request(options, unit, space)
    try:
        if (kind := volume_format(address)) is None:
            raise InputError("it is not a label volume in any format that meshlod reads")
        volume, grid = import_module(f"{__package__}.{_READERS[kind]}").open_file(address, request)
    except StorageError as error:
        raise InputError(str(error)) from None
    volume.location = address
    return _placed(volume, grid, request)


def array_volume(
    array: Any,
    voxel_size: Sequence[float] | None,
    affine: np.ndarray | None,
    unit: str | None,
    options: VolumeOptions,
) -> Volume:
    """`array` is indexed x, y, z. The (3, 4) `affine` gives voxel centres; without one, a corner is at 0."""
    check_mip(options.mip, 1)
    if affine is not None:
        grid = Grid(from_centres(affine), None)
    elif voxel_size is not None:
        grid = Grid(from_corner(np.broadcast_to(voxel_size, 3), (0, 0, 0)), None)
    elif unit == "voxel":
        grid = unsized()
    else:
        raise InputError("an array needs a voxel_size or an affine, such as voxel_size=(8, 8, 40), unit='nm'")
    return _placed(ArrayVolume(array), grid, Request(options, unit))


def _placed(volume: Volume, grid: Grid, request: Request) -> Volume:
    place(volume, grid, request)
    return crop(volume, request.options.box, grid.first_index) if request.options.box else volume
