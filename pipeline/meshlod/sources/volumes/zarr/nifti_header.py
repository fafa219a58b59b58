"""NIfTI-Zarr: an OME-Zarr image whose array `nifti` holds a NIfTI header, which alone knows its affine."""

from collections.abc import Callable

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.grid import VoxelGrid
from meshlod.sources.volumes.voxels import Opened, ReadRequest
from meshlod.sources.volumes.zarr.array import small_array
from meshlod.sources.volumes.zarr.groups import Node, below, zarr_node


def with_nifti_header(
    opened: Opened, group: Node, finest_grid: Callable[[], VoxelGrid], request: ReadRequest
) -> Opened:
    """`finest_grid` gives that of the first scale by OME's metadata. The header describes that scale."""
    if not (node := zarr_node(below(group.store, "nifti"))).array:
        return opened
    from meshlod.sources.volumes.files.nifti import nifti_grid, parse_nifti, with_names

    finest = finest_grid()
    try:
        header = parse_nifti(data := small_array(node.store, node.array))
        placed = nifti_grid(header, [])
        if not np.linalg.det(finest.affine[:, :3]):
            raise InputError("its first scale is flat")
    except InputError as error:
        if request.space == "ras":
            raise InputError(f"its NIfTI header cannot be read: {error}") from None
        return opened._replace(warnings=[f"its NIfTI header cannot be read: {error}"])
    opened = with_names(opened, header, data, request.options.frame or 0)
    if placed.axes != "RAS":
        return opened
    if request.space != "ras":
        note = "the affine of its NIfTI header is not applied (see --space ras)"
        return opened._replace(notes=[*opened.notes, note])
    own, first = (np.vstack([grid.affine, (0, 0, 0, 1)]) for grid in (opened.grid, finest))
    grid = placed._replace(
        affine=placed.affine @ np.linalg.solve(first, own), unit=placed.unit or finest.unit
    )
    return opened._replace(
        grid=grid.instead_of(opened.grid, "the affine of its NIfTI header"),
        notes=[*opened.notes, "moved into RAS by the affine of its NIfTI header"],
    )
