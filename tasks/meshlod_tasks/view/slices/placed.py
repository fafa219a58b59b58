"""The slices of a volume, drawn where `build` reads its voxels to be.

The viewer has its own idea of that place: it knows no axes or units of a plain Zarr array,
for example. So the place comes from meshlod's reader, and goes to the viewer as a source transform.
"""

import re
from itertools import product
from typing import Any

import numpy as np

from meshlod.config.settings import NANOMETRES
from meshlod.errors import ConfigError, InputError
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.storage import open_store
from meshlod_tasks.view import Choices, Warn
from meshlod_tasks.view.slices.arrays import Opened, open_array
from meshlod_tasks.view.slices.converted import ConvertedChunks, converted_array
from meshlod_tasks.view.slices.model import Slices, UnviewableError, metres

_CHUNK_NAME = re.compile(r"(c[./])?\d+([./]\d+)*")
_SAMPLE_SHAPE = (192, 192, 8)


def placed_slices(location: str, choices: Choices, mesh_axes: str | None, warn: Warn) -> Slices:
    """`mesh_axes` are the anatomical directions of the meshes, such as `RAS`."""
    try:
        return _slices(_open(location, choices, mesh_axes), choices.frame, warn)
    except InputError as error:
        raise ConfigError(f"--volume: {location}: {error}") from None


def image_contrast(location: str, choices: Choices) -> tuple[int, int] | None:
    """The viewer spreads a type's whole range from black to white, which leaves most 16-bit images black.

    None for 8 bits, and for negative or fractional values, which the readers of labels do not give.
    """
    options = VolumeOptions(voxel_size=(1,), frame=choices.frame, force_labels=True)
    try:
        values = _sample(open_volume(location, options, "nm", "stored"))
    except InputError:
        return None
    low, high = map(int, np.percentile(values, (0.1, 99.9)))
    return (low, high) if values.itemsize > 1 and low < high else None


def _open(location: str, choices: Choices, mesh_axes: str | None) -> Volume:
    options = VolumeOptions(voxel_size=choices.voxel_size, frame=choices.frame)
    volume = open_volume(location, options, choices.unit, "stored")
    if mesh_axes == "RAS" and volume.axes not in (None, "RAS"):  # As after `build --space ras`.
        return open_volume(location, options, choices.unit, "ras")
    return volume


def _slices(volume: Volume, frame: int, warn: Warn) -> Slices:
    converted, unlinkable = None, None
    try:
        opened, spatial = _as_stored(volume, frame), list(volume.array_axes)
    except UnviewableError as error:
        if _looks_like_an_image(volume):
            raise UnviewableError(f"{error}, and only labels can be converted, not an image") from None
        opened, spatial = converted_array(volume), [0, 1, 2]
        converted, unlinkable = ConvertedChunks(volume), str(error)
        if volume.layers > 1:
            warn(f"Showing only the first of the {volume.layers} layers of {volume.location}.")

    affine = volume.affine * NANOMETRES[volume.unit]
    corners = np.array(list(product(*((0, side) for side in volume.shape)))) @ affine[:, :3].T + affine[:, 3]
    sides = np.linalg.norm(affine[:, :3], axis=0)
    voxel_size = sides[np.abs(affine[:, :3] / sides).argmax(axis=1)]  # A file's first axis need not be x.
    transform = _transform(opened, spatial, affine, voxel_size)
    return Slices(
        opened.store,
        opened.scheme,
        voxel_size,
        bounds=np.array([corners.min(axis=0), corners.max(axis=0)]),
        is_image=_looks_like_an_image(volume) if opened.is_image is None else opened.is_image,
        metadata=opened.metadata,
        folders=opened.folders,
        chunk_name=_CHUNK_NAME,
        sharded=opened.sharded,
        transform=transform,
        other_axes=tuple(name for name in transform["outputDimensions"] if name.endswith("'")),
        unlinkable=unlinkable,
        converted=converted,
    )


def _as_stored(volume: Volume, frame: int) -> Opened:
    if frame:
        raise UnviewableError(f"the viewer would open {volume.location} on its first frame")
    if volume.array_location is None:
        raise UnviewableError(f"the viewer cannot read {volume.location} as it is stored")
    try:
        return open_array(open_store(volume.array_location))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise UnviewableError(f"the viewer cannot read the metadata of {volume.array_location}") from None


def _looks_like_an_image(volume: Volume) -> bool:
    """By the test with which `build` refuses one, on the voxels at the centre."""
    try:
        _sample(volume)
    except InputError as error:
        if "intensity image" not in str(error):
            raise
        return True
    return False


def _sample(volume: Volume) -> np.ndarray:
    low = np.maximum(np.subtract(volume.shape, _SAMPLE_SHAPE) // 2, 0)
    return volume.read(Box(triple(low), triple(np.minimum(low + _SAMPLE_SHAPE, volume.shape))))


def _transform(opened: Opened, spatial: list[int], affine: np.ndarray, steps: np.ndarray) -> dict[str, Any]:
    """`spatial` says which of the array's dimensions are the (3, 4) affine's columns.

    `steps` are the viewer's units along x, y and z. They and `affine` are in nanometres. The viewer scales
    the matrix's linear part by the dimensions' sizes, and takes its shift in those units.
    """
    rank, sides = len(opened.names), np.linalg.norm(affine[:, :3], axis=0)
    matrix = np.column_stack([np.eye(rank), -opened.origin / opened.step])
    matrix[np.ix_(spatial, spatial)] = affine[:, :3] / sides
    matrix[spatial, rank] = (affine[:, 3] + affine[:, :3] @ matrix[spatial, rank]) / steps
    inputs, outputs = {}, {}
    for place, name in enumerate(opened.names):
        if place in spatial:
            axis = spatial.index(place)
            inputs[name] = [metres(sides[axis] / opened.step[place]), "m"]
            outputs["xyz"[axis]] = [metres(steps[axis]), "m"]
        else:
            # A final ' keeps a dimension to its layer, and out of the viewer's position.
            inputs[name] = outputs[name.rstrip("'^") + "'"] = [1, ""]
    rows = [[int(cell) if cell.is_integer() else cell for cell in row] for row in matrix.round(6).tolist()]
    return {"matrix": rows, "inputDimensions": inputs, "outputDimensions": outputs}
