"""The voxel size and offset of a Zarr array by conventions other than OME's."""

import re
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.axes import per_axis, units_of
from meshlod.sources.volumes.grid import VoxelGrid, from_centre, from_corner
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import member, numbers
from meshlod.sources.volumes.zarr.groups import Node, attributes_above

_QUANTITY = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)?\s*(.*)", re.S)


def own_grid(node: Node, names: list[str], unit: str | None) -> VoxelGrid:
    """By the attributes that Janelia's tools write, or else tensorstore's."""
    attributes = node.attributes
    if transform := member(attributes, "transform", dict):
        size, start = transform.get("scale"), transform.get("translate")
    else:
        size, start = attributes.get("voxel_size", attributes.get("resolution")), attributes.get("offset")
    if size is None:
        return _dimension_units(per_axis(attributes.get("dimension_units"), names), unit)
    own_unit, factor = common_unit(units_of((transform or attributes).get("units"), names), unit)
    affine_of = from_centre if transform else from_corner
    steps = numbers(per_axis(size, names), "its voxel size") * factor
    return VoxelGrid(
        affine_of(steps, numbers(per_axis(start or [0] * 3, names), "its offset") * factor), own_unit
    )


def _dimension_units(listed: Any, unit: str | None) -> VoxelGrid:
    unsized = VoxelGrid(from_corner((1, 1, 1)), None, sized=False)
    if not (isinstance(listed, list) and len(listed) == 3 and all(listed)):
        return unsized
    sizes, units = zip(*map(_quantity, listed), strict=True)
    own_unit, factor = common_unit(units, unit)
    grid = VoxelGrid(from_corner(numbers(list(sizes), "its dimension_units") * factor), own_unit)
    return grid.instead_of(unsized, "its dimension_units")


def _quantity(value: Any) -> tuple[Any, Any]:
    """From `"4 nm"`, `"nm"`, `[4, "nm"]` or `4`."""
    if isinstance(value, str) and (found := _QUANTITY.fullmatch(value)):
        return float(found[1] or 1), found[2]
    if not isinstance(value, list):
        return value, None
    if len(value) != 2:
        raise InputError(f"its dimension_units must be lengths, not {str(value)[:60]}")
    return value[0], value[1]


def webknossos_grid(node: Node, unit: str | None) -> VoxelGrid | None:
    """An array is called by its magnification, and the voxel size is kept two folders up."""
    if not re.fullmatch(r"[1-9]\d{0,5}(-[1-9]\d{0,5}-[1-9]\d{0,5})?", node.name):
        return None
    above = attributes_above(node.store, ("datasource-properties.json",), 2)
    if len(above) < 2 or not (scale := above[1][1].get("scale")):
        return None
    scale = scale if isinstance(scale, dict) else {"factor": scale}
    own_unit, _ = common_unit([scale.get("unit", "nm")] * 3, unit)
    return VoxelGrid(
        from_corner(np.array(node.name.split("-"), int) * numbers(scale.get("factor"), "its scale")), own_unit
    )
