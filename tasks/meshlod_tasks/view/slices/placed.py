"""The slices of a volume, drawn where `build` reads its voxels to be.

The viewer has its own idea of that place: it knows no axes or units of a plain Zarr array,
for example. So the place comes from meshlod's reader, and goes to the viewer as a source transform.
"""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.sources.volumes.catalog import volume_format
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import open_store
from meshlod.units import NANOMETRES
from meshlod_tasks.view import Warn
from meshlod_tasks.view.slices.arrays import OpenedArray, open_array
from meshlod_tasks.view.slices.converted import ConvertedChunks
from meshlod_tasks.view.slices.model import ReadObjects, Slices, UndecodableError, UnviewableError, metres
from meshlod_tasks.view.slices.precomputed import precomputed_slices, read_volume_info
from meshlod_tasks.view.slices.reading import HowToRead, contrast_of, holds_labels

_CHUNK_NAME = re.compile(r"(c[./])?\d+([./]\d+)*")


def stored_slices(location: str, how: HowToRead, read: ReadObjects, warn: Warn) -> Slices:
    """With the volume's own values, which may turn out to be those of an image."""
    slices = _as_precomputed(location, how)
    if slices is None and holds_labels(location, how):
        slices = _placed(how.open(location), how, read)
    return slices if slices and not slices.is_image else image_slices(location, how, warn)


def image_slices(location: str, how: HowToRead, warn: Warn) -> Slices:
    slices, contrast = _as_precomputed(location, how), None
    try:
        image = how.open(location, image=True)
        contrast = contrast_of(image)
    except (InputError, ConfigError) as error:
        if slices is None:
            raise
        warn(f"Leaving the contrast of {location} to the viewer: {error}")
    slices = slices or _placed(image, how, None)
    if slices.converted and image.frames > 1 and how.options.frame is None:
        warn(f"Showing the first of the {image.frames:,} frames or channels of {location}.")
    return replace(slices, is_image=True, contrast=contrast)


def converted_slices(volume: Volume, read: ReadObjects | None, masks: int = 0) -> Slices:
    chunks = ConvertedChunks(volume, read)
    return replace(_slices(volume, chunks.array(masks), [0, 1, 2]), converted=chunks)


def _as_precomputed(location: str, how: HowToRead) -> Slices | None:
    """None unless it is a precomputed volume that the viewer can be given as it is."""
    store, kind = open_store(location), volume_format(location)
    if kind is None and store.folder and not store.folder.exists():
        raise InputError("it does not exist")
    if kind == "precomputed" and how.keeps_precomputed and (info := read_volume_info(store)):
        with suppress(UndecodableError):
            return precomputed_slices(store, info)
    return None


def _placed(volume: Volume, how: HowToRead, read: ReadObjects | None) -> Slices:
    """As the volume is stored, if the viewer can read that, and otherwise converted."""
    try:
        return _slices(volume, _as_stored(volume, how.options.frame), list(volume.array_axes))
    except UnviewableError as error:
        return replace(converted_slices(volume, read), unlinkable=str(error))


def _slices(volume: Volume, opened: OpenedArray, spatial: list[int]) -> Slices:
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
        is_image=bool(opened.is_image),
        metadata=opened.metadata,
        folders=opened.folders,
        chunk_name=_CHUNK_NAME,
        sharded=opened.sharded,
        transform=transform,
        other_axes=tuple(name for name in transform["outputDimensions"] if name.endswith("'")),
        axes=volume.axes,
    )


def _as_stored(volume: Volume, frame: int | None) -> OpenedArray:
    if frame:
        raise UnviewableError(f"the viewer would open {volume.location} on its first frame")
    if volume.array_location is None:
        raise UnviewableError(f"the viewer cannot read {volume.location} as it is stored")
    try:
        return open_array(open_store(volume.array_location))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise UnviewableError(f"the viewer cannot read the metadata of {volume.array_location}") from None


def _transform(
    opened: OpenedArray, spatial: list[int], affine: np.ndarray, steps: np.ndarray
) -> dict[str, Any]:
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
