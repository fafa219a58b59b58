"""A dataset within an HDF5 file, placed by the attributes of Fiji, ilastik, CREMI or BigDataViewer."""

import json
import math
import re
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes import bigdataviewer
from meshlod.sources.volumes.axes import axis_names, per_axis, units_of, usual_axes
from meshlod.sources.volumes.detection import split_hdf5
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.files.hdf5_chunks import dataset_voxels, open_hdf5, plain
from meshlod.sources.volumes.grid import VoxelGrid, from_centre
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import Json, numbers
from meshlod.sources.volumes.volume import triple
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame, only_one

_IMAGE = re.compile(r"(?i)(^|[/_-])(raw|image|img|em|gr[ae]y(scale)?|aff\w*|pred\w*|prob\w*)s?($|[/_-])")
_LABELS = re.compile("(?i)label|seg|mask|_ids")
_BDV_SCALE = re.compile(r"/t([0-9]{5})/s([0-9]{2,9})/([0-9]{1,3})/cells")
_MOST_DATASETS = 1000


def read_header(location: str, request: ReadRequest) -> Opened:
    address, inside = split_hdf5(location) or (location, "")
    notes = []
    with open_hdf5(file := File.at(address)) as root:
        dataset = _member(root, inside)
        if not hasattr(dataset, "shape"):
            dataset = dataset[_only_dataset(dataset, request.raw)]
            notes.append(f"{dataset.name[1:]} is meshed")
        if not 3 <= len(dataset.shape or ()) <= 8:
            raise InputError(f"it has {len(dataset.shape or ())} axes, where a volume has x, y and z")
        attributes = _inherited(dataset)
        names = _axes(dataset, attributes, notes)
        sizes = [(name, size) for name, size in zip(names, dataset.shape, strict=True) if name not in "xyz"]
        channels = math.prod(size for name, size in sizes if name == "c")
        times = math.prod(size for name, size in sizes if name != "c")
        frame, passed = choose_frame(request.options.frame, times, channels)
        voxels = dataset_voxels(file, dataset, triple(map(names.index, "xyz")), frame)
        grid = _grid(attributes, names, request.unit)
        if found := _BDV_SCALE.fullmatch(dataset.name):
            factors = root[f"s{found[2]}/resolutions"][int(found[3])]
            view = bigdataviewer.View(address, int(found[2]), int(found[1]))
            if described := bigdataviewer.voxel_size(view, request.unit, notes):
                size, unit = described
                grid = VoxelGrid(from_centre(size * factors, size * (factors - 1) / 2), unit)
        return Opened(voxels, grid, notes + passed, location=f"{address}{dataset.name}")


def _member(root: Any, path: str) -> Any:
    node = root
    for name in filter(None, path.split("/")):
        link = None if hasattr(node, "shape") else node.get(name, getlink=True)
        if isinstance(link, import_module("h5py").ExternalLink):
            raise InputError(f"{name} is a link into another file: give {link.filename}{link.path}")
        if link is None or node.get(name) is None:
            known = ", ".join(_datasets(root)[:8]) or "none"
            raise InputError(f"the file has no {path}; its volumes are: {known}")
        node = node[name]
    return node


def _datasets(group: Any) -> list[str]:
    found: list[str] = []

    def visit(name: str, node: Any) -> bool | None:
        if len(getattr(node, "shape", None) or ()) >= 3 and node.dtype.kind in "buif":
            found.append(name)
        return len(found) >= _MOST_DATASETS or None

    group.visititems(visit)
    return found


def _only_dataset(group: Any, raw: bool) -> str:
    """Images are passed over by their names, and BigDataViewer's coarser scales too."""
    found = [name for name in _datasets(group) if not re.search(r"(^|/)[1-9][0-9]*/cells$", name)]
    labels = [name for name in found if _LABELS.search(name) or not _IMAGE.search(name)]
    if found and not (labels or raw):
        raise InputError(f"it seems to hold only images; if one has labels, add it to the path: {found[0]}")
    return only_one(labels if len(labels) == 1 and not raw else found, "datasets of three or more axes")


def _inherited(node: Any) -> Json:
    """A dataset's attributes, over those of the groups around it."""
    own = plain(node.attrs)
    return own if node.name == "/" else _inherited(node.parent) | own


def _axis_tags(attributes: Json) -> list[Json]:
    """As ilastik writes them."""
    with suppress(ValueError, LookupError, TypeError):
        return [dict(axis) for axis in json.loads(attributes["axistags"])["axes"]]
    return []


def _axes(dataset: Any, attributes: Json, notes: list[str]) -> list[str]:
    listed: list[Any] = [[axis.get("key") for axis in _axis_tags(attributes)]]
    listed += [attributes.get(key) for key in ("DIMENSION_LABELS", "axis_names", "axes")]
    for names in (axis_names(list(one) if isinstance(one, str) else one) for one in listed):
        if names and len(names) == dataset.ndim:
            return [name if name in ("x", "y", "z", "c") else "t" for name in names]
    names, note = usual_axes(dataset.shape)
    # These conventions fix the order.
    if dataset.ndim > 3 or not {"element_size_um", "file_format"} & attributes.keys():
        notes.append(note)
    return names


def _grid(attributes: Json, names: list[str], given: str | None) -> VoxelGrid:
    units = attributes.get("units", attributes.get("unit"))
    size = per_axis(attributes.get("resolution", attributes.get("voxel_size")), names)
    if isinstance(fiji := attributes.get("element_size_um"), list):
        size, units = fiji[::-1][:3], "um"
    elif size is None:
        size = per_axis([axis.get("resolution") for axis in _axis_tags(attributes)], names)
        if not (len(size) == 3 and all(size)):
            size = None
    elif "file_format" in attributes:
        units = units or "nm"  # CREMI's mark.
    if size is None:
        return VoxelGrid(from_centre((1, 1, 1)), None, sized=False)
    unit, factor = common_unit(units_of(units, names), given)
    steps = np.array(numbers([size] * 3 if isinstance(size, int | float) else size, "its voxel size"))
    offset = numbers(per_axis(attributes.get("offset", [0] * 3), names), "its offset")
    return VoxelGrid(from_centre(steps * factor, offset * factor), unit)
