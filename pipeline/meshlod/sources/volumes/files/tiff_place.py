"""Where a TIFF's description puts its voxels. The resolution tags alone are a printer's, and lack z."""

from typing import Any

import numpy as np
from defusedxml import ElementTree

from meshlod.sources.volumes.grid import VoxelGrid, from_centre, offset_note
from meshlod.sources.volumes.lengths import common_unit
from meshlod.units import NANOMETRES, unit_spelled


def tiff_grid(tiff: Any, image: int, given: str | None, notes: list[str]) -> VoxelGrid:
    if tiff.is_ome and (images := ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")):
        return _ome_grid(images[min(image, len(images) - 1)], given, notes)
    return _imagej_grid(tiff.imagej_metadata or {}, tiff.pages.first, given)


def _sized(steps: list[Any], units: list[Any], given: str | None) -> VoxelGrid:
    if None not in steps:
        unit, factor = common_unit(units, given)
        if unit and unit != "in":
            return VoxelGrid(from_centre(np.array(steps, float) * factor), unit)
    return VoxelGrid(from_centre((1, 1, 1)), None, sized=False)


def _ome_grid(pixels: Any, given: str | None, notes: list[str]) -> VoxelGrid:
    steps = [pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"]
    grid = _sized(steps, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"], given)
    if grid.unit and (plane := pixels.find("{*}Plane")) is not None:
        # Without a unit, a position counts in a frame of the microscope's own.
        units = [unit_spelled(plane.get(f"Position{axis}Unit")) or grid.unit for axis in "XYZ"]
        position = np.array([plane.get(f"Position{axis}", 0) for axis in "XYZ"], float)
        position *= [NANOMETRES[unit] / NANOMETRES[grid.unit] for unit in units]
        notes += offset_note("the position of its stage", position, grid.unit, given)
    return grid


def _imagej_grid(imagej: dict[str, Any], page: Any, given: str | None) -> VoxelGrid:
    steps: list[Any] = [None]
    if "unit" in imagej:
        # ImageJ leaves out a spacing of 1, but a single slice has none to give.
        spacing = imagej.get("spacing", 1 if imagej.get("images", 1) > 1 else None)
        steps = [*(1 / count for count in page.get_resolution()), 1 if spacing == 0 else spacing]
    plain = _sized(steps, [imagej.get(key, imagej.get("unit")) for key in ("unit", "yunit", "zunit")], given)
    # The origin counts pixels. ImageJ drops the sign of a spacing, which scanners write for a downward stack.
    origin = np.array([imagej.get(f"{axis}origin", 0) for axis in "xyz"], float)
    size = np.abs(np.diag(plain.affine))
    if imagej.get("inverty") is True:
        origin[1], size[1] = origin[1] or page.imagelength - 1, -size[1]
    if not origin.any() and (size == np.diag(plain.affine)).all():
        return plain
    what = "ImageJ's origin" if origin.any() else "ImageJ's spacing without its sign"
    return plain._replace(affine=from_centre(size, -origin * size)).instead_of(plain, what)
