"""Where a volume's voxels lie, and how closely they are to be meshed."""

import numpy as np

from meshlod.config.settings import Settings
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.sources.pieces.piece_sets import Frame, composed, longest_radius
from meshlod.sources.volumes.volume import Volume


def frame_of(volume: Volume, settings: Settings, detail: str) -> Frame:
    affine = tuple(np.asarray(volume.affine, np.float64).reshape(12).tolist())
    edges = voxel_nanometres(volume, settings)
    x, y, z = (round(edge / min(edges), 3) for edge in edges)
    meshing = MeshingOptions(error_in_voxels(volume, settings), settings.volume.smooth, detail, (x, y, z))
    return Frame(affine, volume.unit, meshing, volume.space, volume.axes)


def error_in_voxels(volume: Volume, settings: Settings) -> tuple[float, float, float]:
    """`max_error` along each axis."""
    if (length := settings.pyramid.max_error_nm) is None:
        x = y = z = settings.pyramid.max_error_voxels or 1.0
    else:
        radii = length / np.array(voxel_nanometres(volume, settings))
        reach = longest_radius(voxels_to_nanometres(volume, settings), radii)
        x, y, z = (radii * min(length / reach, 1.0)).tolist()
    return x, y, z


def voxel_nanometres(volume: Volume, settings: Settings) -> list[float]:
    return list(np.sqrt((voxels_to_nanometres(volume, settings)[:, :3] ** 2).sum(axis=0)).tolist())


def voxels_to_nanometres(volume: Volume, settings: Settings) -> np.ndarray:
    """The 3x4 affine from a volume's index space to where its meshes lie."""
    return composed(settings.placement.matrix(volume.unit), np.asarray(volume.affine, np.float64))
