"""Open a Zarr array, pyramid or image, of version 2 or 3."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.grid import Grid, from_centre, from_corner, relative_sizes
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import Json, member, numbers, objects
from meshlod.sources.volumes.voxels import Opened, Request, check_mip
from meshlod.sources.volumes.zarr import ome
from meshlod.sources.volumes.zarr.array import Array, zarr2_array, zarr3_array
from meshlod.sources.volumes.zarr.axes import axis_names, per_axis, units_of
from meshlod.sources.volumes.zarr.chunks import voxels_of
from meshlod.sources.volumes.zarr.groups import (
    Node,
    all_scales,
    attributes_above,
    below,
    only_one,
    only_volume,
    scale_of,
    zarr_node,
)
from meshlod.storage import open_store


def read_header(location: str, request: Request) -> Opened:
    root = zarr_node(open_store(location))
    find = (lambda node: node) if request.raw and ome.pyramid_of(root.ome) else _labels_in
    node = find(root)
    if not (node.array or ome.pyramid_of(node.ome) or zarr_node(below(node.store, "s0")).array):
        node = find(only_volume(node, zarr_node))
    opened = _open(node, request)
    if node is root:
        return opened
    return opened._replace(notes=[f"{node.store.url[len(root.store.url) + 1 :]} is meshed", *opened.notes])


def _labels_in(node: Node) -> Node:
    """An image's label image, if it has any."""
    if node.array or "image-label" in node.ome:
        return node
    if isinstance(node.ome.get("labels"), list):
        names = [str(name) for name in node.ome["labels"]]
    else:
        names = [
            f"labels/{name}" for name in member(zarr_node(below(node.store, "labels")).ome, "labels", list)
        ]
    return zarr_node(below(node.store, only_one(names, "label images"))) if names else node


def _open(node: Node, request: Request) -> Opened:
    mip = request.options.mip
    if node.array:
        check_mip(mip)
        for store, found in attributes_above(node.store, ("zarr.json", ".zattrs"), 2):
            group = Node(store, member(found, "attributes", dict) or found, None)
            for dataset in objects(pyramid := ome.pyramid_of(group.ome) or {}, "datasets"):
                if below(store, dataset.get("path")).url == node.store.url:
                    return _open_scale(group, pyramid, dataset, request)
        return _open_plain(node, request)
    if pyramid := ome.pyramid_of(node.ome) or {}:
        if not (datasets := objects(pyramid, "datasets")):
            raise InputError("its multiscales list no datasets")
        check_mip(mip, len(datasets))
        return _open_scale(node, pyramid, datasets[mip], request)
    if not (scale := scale_of(node, mip, zarr_node)):
        raise InputError(f"{node.name} is listed as a label image, but is missing")
    opened = _open_plain(scale, request)
    grids = (_open_plain(one, request).grid for one in all_scales(node, zarr_node))
    return opened._replace(scales=relative_sizes(opened.grid, grids))


def _array(node: Node) -> Array:
    if not node.array:
        raise InputError(f"its metadata lists the array {node.name}, which is missing")
    return zarr3_array(node.array) if "node_type" in node.array else zarr2_array(node.array)


def _open_scale(group: Node, pyramid: Json, dataset: Json, request: Request) -> Opened:
    node = zarr_node(below(group.store, dataset.get("path")))
    array = _array(node)
    names, grid, notes = ome.placement(pyramid, dataset, len(array.shape), request.unit)
    if "coordinateTransformations" not in dataset and (plain := _own_grid(node, names, request.unit)).sized:
        grid = plain
    voxels, passed = voxels_of(node.store, array, names, request.options.frame)
    scales = relative_sizes(
        grid, (ome.placement(pyramid, one, len(names), request.unit)[1] for one in pyramid["datasets"])
    )
    return Opened(voxels, grid, notes + passed, ome.label_properties(group.ome), scales=scales)


def _open_plain(node: Node, request: Request) -> Opened:
    array, notes = _array(node), []
    rank, webknossos = len(array.shape), _webknossos_grid(node, request.unit)
    listed = [node.attributes.get(key) for key in ("axis_names", "_ARRAY_DIMENSIONS", "axes")]
    listed += [
        (node.array or {}).get("dimension_names"),
        member(node.attributes, "transform", dict).get("axes"),
    ]
    names = next((names for names in map(axis_names, listed) if names and len(names) == rank), None)
    if names is None and webknossos and rank == 4:
        names = list("cxyz")
    elif names is None:
        names = list("zyxc" if rank == 4 and array.shape[3] <= 4 < array.shape[0] else "tttttczyx"[-rank:])
        notes.append(f"its axes are not named x, y and z, so they are taken as {', '.join(names)}")
    voxels, passed = voxels_of(node.store, array, names, request.options.frame)
    return Opened(voxels, webknossos or _own_grid(node, names, request.unit), notes + passed)


def _own_grid(node: Node, names: list[str], unit: str | None) -> Grid:
    """By the attributes that Janelia's tools write."""
    attributes = node.attributes
    if transform := member(attributes, "transform", dict):
        size, start = transform.get("scale"), transform.get("translate")
    else:
        size, start = attributes.get("voxel_size", attributes.get("resolution")), attributes.get("offset")
    if size is None:
        return Grid(from_corner((1, 1, 1)), None, sized=False)
    own_unit, factor = common_unit(units_of((transform or attributes).get("units"), names), unit)
    affine_of = from_centre if transform else from_corner
    steps = numbers(per_axis(size, names), "its voxel size") * factor
    return Grid(affine_of(steps, numbers(per_axis(start or [0] * 3, names), "its offset") * factor), own_unit)


def _webknossos_grid(node: Node, unit: str | None) -> Grid | None:
    """An array is called by its magnification, and the voxel size is kept two folders up."""
    if not re.fullmatch(r"[1-9]\d{0,5}(-[1-9]\d{0,5}-[1-9]\d{0,5})?", node.name):
        return None
    above = attributes_above(node.store, ("datasource-properties.json",), 2)
    if len(above) < 2 or not (scale := above[1][1].get("scale")):
        return None
    scale = scale if isinstance(scale, dict) else {"factor": scale}
    own_unit, _ = common_unit([scale.get("unit", "nm")] * 3, unit)
    return Grid(
        from_corner(np.array(node.name.split("-"), int) * numbers(scale.get("factor"), "its scale")), own_unit
    )
