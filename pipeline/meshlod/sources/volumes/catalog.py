"""Open a label volume of any format. A format's module is imported only when it is needed."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from meshlod.errors import InputError, StorageError
from meshlod.sources.volumes.arrays import array_voxels
from meshlod.sources.volumes.detection import looks_like_volume, volume_format
from meshlod.sources.volumes.grid import VoxelGrid, from_centres, from_corner
from meshlod.sources.volumes.labelled import LabelVolume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.unread import unread_volume
from meshlod.sources.volumes.volume import Volume
from meshlod.sources.volumes.voxels import Opened, ReadRequest, check_mip, choose_frame
from meshlod.storage import normalize

__all__ = ["array_volume", "looks_like_volume", "open_volume", "volume_format"]

_MULTISCALE = {"precomputed": "precomputed.reader", "zarr": "zarr.reader", "n5": "zarr.n5"}


def open_volume(
    location: str,
    options: VolumeOptions,
    unit: str | None,
    space: str,
    referential: str | None = None,
    raw: bool = False,
) -> Volume:
    """Reads metadata only. The caller names the location in an InputError.

    With `raw`, an image is opened too, to be read by `Volume.values`.
    """
    address, request = normalize(location), _request(options, unit, space, referential, raw)
    try:
        if (kind := volume_format(address)) is None:
            raise InputError(
                unread_volume(address)
                or "it does not exist, or is not a label volume in any format that meshlod reads"
            )
        if kind not in _MULTISCALE:
            check_mip(options.mip)
        reader = import_module(f"{__package__}.{_MULTISCALE.get(kind, f'files.{kind}')}")
        # A damaged header can overflow; the grid is checked afterwards.
        with np.errstate(all="ignore"):
            return LabelVolume(address, reader.read_header(address, request), request)
    except StorageError as error:
        raise InputError(str(error)) from None


def array_volume(
    array: Any,
    voxel_size: Sequence[float] | None,
    affine: np.ndarray | None,
    unit: str | None,
    options: VolumeOptions,
) -> Volume:
    """`array` is indexed x, y, z. The (3, 4) `affine` gives voxel centres; without one, a corner is at 0."""
    check_mip(options.mip)
    request = _request(options, unit)
    frame, _ = choose_frame(request.options.frame, channels=array.shape[3] if array.ndim == 4 else 1)
    voxels = array_voxels(array[..., frame] if array.ndim == 4 and array.shape[3] else array)
    voxels.frames = array.shape[3] if array.ndim == 4 else 1
    if affine is not None:
        matrix = from_centres(affine)
    elif voxel_size is not None or unit == "voxel":
        matrix = from_corner(np.broadcast_to(1 if voxel_size is None else voxel_size, 3))
    else:
        raise InputError("an array needs a voxel_size or an affine, such as voxel_size=(8, 8, 40), unit='nm'")
    return LabelVolume("the array", Opened(voxels, VoxelGrid(matrix, None)), request)


def _request(
    options: VolumeOptions,
    unit: str | None,
    space: str = "stored",
    referential: str | None = None,
    raw: bool = False,
) -> ReadRequest:
    if options.masks and options.frame is None:
        options = replace(options, frame=0)  # Each frame is a mask, so none is passed over.
    return ReadRequest(options, unit, space, referential, raw or options.threshold is not None)
