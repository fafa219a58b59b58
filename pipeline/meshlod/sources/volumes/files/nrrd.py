"""NRRD, with its header attached or apart."""

import math
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.files import slicer
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.nrrd_header import Header, find_data, parse_header
from meshlod.sources.volumes.files.raster import Raster, check_shape
from meshlod.sources.volumes.grid import VoxelGrid, from_centre, from_centres, oriented
from meshlod.sources.volumes.labels import COLOUR
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.volume import Triple, triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame

_SPACES = {
    "right-anterior-superior": "RAS",
    "left-anterior-superior": "LAS",
    "left-posterior-superior": "LPS",
}
_SPATIAL_KINDS = ("domain", "space", "none", "???")


def read_header(location: str, request: ReadRequest) -> Opened:
    file = File.at(location)
    header, end = parse_header(file)
    sizes = [int(size) for size in header["sizes"]]
    kinds = [kind.lower() for kind in _listed(header, "kinds", "domain")]
    if any("color" in kind for kind in kinds):
        raise InputError(COLOUR)
    axes = _spatial_axes(header, kinds)
    check_shape(sizes)
    data = find_data(header, file, end)
    grid, notes = _in_space(_grid(header, axes, request.unit), header, request.space)
    if segments := slicer.segments_in(header):
        choose_frame(request.options.frame)
        voxels = slicer.Layers(data, sizes, axes, beside=[file])
        properties = voxels.number(segments, notes)
        return Opened(voxels, grid._replace(unit=grid.unit or "mm"), notes, properties)
    others = [at for at in range(len(sizes)) if at not in axes]
    channels = math.prod(sizes[at] for at in others if at < axes[0] and kinds[at] not in ("time", "list"))
    times = math.prod(sizes[at] for at in others) // channels
    frame, passed = choose_frame(request.options.frame, times, channels)
    return Opened(Raster(data, sizes, axes, frame, [file]), grid, notes + passed)


def _listed(header: Header, key: str, default: Any) -> list[Any]:
    """A field that has a value for each axis."""
    values, rank = header.get(key), len(header["sizes"])
    if values is not None and len(values) != rank:
        raise InputError(f"its header gives {len(values)} {key} for {rank} axes")
    return [default] * rank if values is None else list(values)


def _spatial_axes(header: Header, kinds: list[str]) -> Triple:
    if "space directions" in header:
        directions = _listed(header, "space directions", None)
        axes = [at for at, step in enumerate(directions) if step is not None and not np.isnan(step).all()]
    else:
        axes = [at for at, kind in enumerate(kinds) if kind in _SPATIAL_KINDS]
    if len(axes) < 3:
        raise InputError(f"it has {len(axes)} axes in space, where a volume has x, y and z")
    channels_first = len(axes) == 4 and "space directions" not in header and header["sizes"][0] <= 4
    return triple(axes[1:] if channels_first else axes[:3])


def _grid(header: Header, axes: Triple, given: str | None) -> VoxelGrid:
    if "space directions" in header:
        vectors = [
            *(header["space directions"][axis] for axis in axes),
            header.get("space origin", np.zeros(3)),
        ]
        if any(vector is None or len(vector) < 3 for vector in vectors):
            raise InputError("its space has fewer than three dimensions")
        affine = np.column_stack([vector[:3] for vector in vectors])
        affine[np.isnan(affine)] = 0
        unit, factor = common_unit([*header.get("space units", []), None, None, None][:3], given)
        return VoxelGrid(from_centres(affine * factor[:, None]), unit, usual_unit="mm")
    steps, first = (np.array(_listed(header, key, np.nan))[list(axes)] for key in ("spacings", "axis mins"))
    if np.isnan(steps).any():
        return VoxelGrid(from_centre((1, 1, 1)), None, False, "mm")
    # An axis begins at its first voxel's face, unless its samples are nodes.
    nodes = "node" in (header.get("centerings") or header.get("centers") or "")
    centre = np.where(np.isnan(first), 0, first + (0 if nodes else steps / 2))
    unit, factor = common_unit([_listed(header, "units", None)[axis] for axis in axes], given)
    return VoxelGrid(from_centre(steps * factor, centre * factor), unit, usual_unit="mm")


def _in_space(grid: VoxelGrid, header: Header, wanted: str) -> tuple[VoxelGrid, list[str]]:
    named = header.get("space", "").lower().removesuffix("-time").removesuffix("t")
    space = _SPACES.get(named, named.upper())
    if space not in _SPACES.values():
        return grid, ["it names no anatomical space, so --space ras does not move it"] * (wanted == "ras")
    return oriented(grid, space, wanted)
