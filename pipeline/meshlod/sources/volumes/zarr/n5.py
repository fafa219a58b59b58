"""Open an N5 array or pyramid, and place it as Neuroglancer does."""

import re
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes import bigdataviewer
from meshlod.sources.volumes.axes import axis_names, per_axis, units_of
from meshlod.sources.volumes.grid import VoxelGrid, from_corner, offset_note, relative_sizes
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import Json, member, numbers
from meshlod.sources.volumes.voxels import Opened, ReadRequest, check_mip
from meshlod.sources.volumes.zarr.array import n5_array
from meshlod.sources.volumes.zarr.chunks import voxels_of
from meshlod.sources.volumes.zarr.groups import (
    Node,
    all_scales,
    attributes_above,
    below,
    n5_node,
    only_volume,
    scale_of,
)
from meshlod.storage import open_store

_FOLDERS_UP = 6
_BIGDATAVIEWER = re.compile(r"(.*)/setup([0-9]{1,9})/timepoint([0-9]{1,9})/s[0-9]+", re.S)
_SIZE_KEYS = ("resolution", "pixelResolution", "transform")


def read_header(location: str, request: ReadRequest) -> Opened:
    node, mip, notes = n5_node(open_store(location)), request.options.mip, []
    if "painteraData" in node.attributes:
        node = n5_node(below(node.store, "data"))
    if not (node.array or scale_of(node, 0, n5_node)):
        node = only_volume(node, n5_node)
        notes.append(f"{node.store.url[len(location) + 1 :]} is meshed")
    if node.array:
        check_mip(mip)
        opened = _open(node, request)
    elif scale := scale_of(node, mip, n5_node):
        opened, grids = _open(scale, request), (_open(one, request).grid for one in all_scales(node, n5_node))
        opened = opened._replace(scales=relative_sizes(opened.grid, grids))
    else:
        raise InputError("it is a pyramid without the array s0: give an array's path")
    return opened._replace(notes=[*notes, *opened.notes])


def _open(node: Node, request: ReadRequest) -> Opened:
    notes: list[str] = []
    array, attributes = n5_array(node.attributes), _inherited(node)
    rank = len(array.shape)
    names = axis_names(attributes.get("axes"))
    if not names or len(names) != rank:
        names = list("xyzctttt"[:rank])
    voxels, passed = voxels_of(node.store, array, names, request.options.frame)
    grid = _with_its_xml(_grid(node, attributes, names, request.unit), node, attributes, request.unit, notes)
    notes += offset_note("its offset", _offset(attributes, names, request.unit), grid.unit, request.unit)
    if "painteraData" in attributes:
        notes.append("Paintera's fragments are meshed, and not the segments that they form (see --mapping)")
    return Opened(voxels, grid, notes + passed)


def _offset(attributes: Json, names: list[str], unit: str | None) -> np.ndarray:
    """As x, y, z. The viewer ignores it."""
    offset, units = per_axis(attributes.get("offset"), names), attributes.get("units")
    if not offset and (transform := member(attributes, "transform", dict)):
        names = axis_names(transform.get("axes")) or list("zyx")
        offset, units = per_axis(transform.get("translate"), names), transform.get("units")
    try:
        return np.array(numbers(offset, "its offset")) * common_unit(units_of(units, names), unit or "nm")[1]
    except InputError:
        return np.zeros(3)


def _with_its_xml(
    grid: VoxelGrid, node: Node, attributes: Json, unit: str | None, notes: list[str]
) -> VoxelGrid:
    if grid.unit or not (found := _BIGDATAVIEWER.fullmatch(node.store.url)):
        return grid
    view = bigdataviewer.View(found[1], int(found[2]), int(found[3]))
    if not (described := bigdataviewer.voxel_size(view, unit, notes)):
        return grid
    factors = node.attributes.get("downsamplingFactors") or _pyramid_factors(node, attributes) or [1] * 3
    affine = from_corner(described[0] * numbers(factors, "its downsamplingFactors"))
    placed = VoxelGrid(grid.affine if np.allclose(affine, grid.affine, atol=0) else affine, described[1])
    return placed.instead_of(grid, "the voxel size and unit in BigDataViewer's XML")


def _inherited(node: Node) -> Json:
    """An array's attributes, over those of the groups around it."""
    attributes = node.attributes
    if "n5" not in attributes:
        for _, outer in attributes_above(node.store, ("attributes.json",), _FOLDERS_UP):
            attributes = outer | attributes
            if "n5" in outer:
                break
    return attributes


def _grid(node: Node, attributes: Json, names: list[str], unit: str | None) -> VoxelGrid:
    # An array's own voxel size counts before that of its pyramid.
    source = node.attributes if any(key in node.attributes for key in _SIZE_KEYS) else attributes
    size, units = source.get("resolution"), attributes.get("units")
    if isinstance(pixels := source.get("pixelResolution"), dict):
        size, units = pixels.get("dimensions"), units or pixels.get("unit")
    size = size or pixels
    factors = node.attributes.get("downsamplingFactors")
    if not size and (transform := member(source, "transform", dict)):
        # COSEM lists the axes from the slowest to the fastest, and gives each scale's own size.
        size, units = member(transform, "scale", list)[::-1], member(transform, "units", list)[::-1]
        factors = None
    elif source is not node.attributes or not size:
        factors = factors or _pyramid_factors(node, attributes)
    own_unit, factor = common_unit(units_of(units, names), unit)
    steps = np.array(numbers(per_axis(size or [1] * 3, names), "its resolution")) * factor
    steps *= numbers(per_axis(factors or [1] * 3, names), "its downsamplingFactors")
    return VoxelGrid(from_corner(steps), own_unit, sized=bool(size))


def _pyramid_factors(node: Node, attributes: Json) -> Any:
    listed, level = (
        attributes.get("downsamplingFactors") or attributes.get("scales"),
        re.fullmatch(r"s(\d{1,4})", node.name),
    )
    return (
        listed[int(level[1])] if level and isinstance(listed, list) and int(level[1]) < len(listed) else None
    )
