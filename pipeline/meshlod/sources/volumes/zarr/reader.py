"""Open a Zarr array, pyramid or image, of version 2 or 3."""

import re
from itertools import islice

from meshlod.errors import InputError
from meshlod.sources.volumes.archive import open_folder
from meshlod.sources.volumes.axes import axis_names, usual_axes
from meshlod.sources.volumes.grid import relative_sizes
from meshlod.sources.volumes.metadata import Json, member, objects
from meshlod.sources.volumes.unread import PAINTERA
from meshlod.sources.volumes.voxels import Opened, ReadRequest, check_mip, only_one
from meshlod.sources.volumes.zarr import ome
from meshlod.sources.volumes.zarr.array import Array, zarr2_array, zarr3_array
from meshlod.sources.volumes.zarr.attributes import own_grid, webknossos_grid
from meshlod.sources.volumes.zarr.chunks import voxels_of
from meshlod.sources.volumes.zarr.groups import (
    Node,
    all_scales,
    below,
    groups_above,
    only_volume,
    scale_of,
    zarr_node,
)
from meshlod.sources.volumes.zarr.nifti_header import with_nifti_header
from meshlod.sources.volumes.zarr.placement import OmePlacement
from meshlod.sources.volumes.zarr.systems import Systems, pyramid_of
from meshlod.storage import Store

_FILES_LOOKED_AT = 20
_CHUNK_NAME = re.compile(r"[0-9]+([./][0-9]+)+")
_GROUPS_UP = 4
"""From a label image to its image, and on to a scene."""


def read_header(location: str, request: ReadRequest) -> Opened:
    root = zarr_node(open_folder(location))
    find = (lambda node: node) if request.raw and pyramid_of(root.ome) else _labels_in
    node = find(root)
    if not (node.array or pyramid_of(node.ome) or zarr_node(below(node.store, "s0")).array):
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


def _open(node: Node, request: ReadRequest) -> Opened:
    mip = request.options.mip
    if node.array:
        check_mip(mip)
        for group in groups_above(node.store, 2):
            for dataset in objects(pyramid := pyramid_of(group.ome) or {}, "datasets"):
                if below(group.store, dataset.get("path")).url == node.store.url:
                    return _open_scale(group, pyramid, dataset, request)
        return _open_plain(node, request)
    if pyramid := pyramid_of(node.ome) or {}:
        if not (datasets := objects(pyramid, "datasets")):
            raise InputError("its multiscales list no datasets")
        check_mip(mip, len(datasets))
        return _open_scale(node, pyramid, datasets[mip], request)
    if not (scale := scale_of(node, mip, zarr_node)):
        raise InputError(f"{node.name} is listed as a label image, but is missing")
    opened = _open_plain(scale, request)
    grids = (_open_plain(one, request).grid for one in all_scales(node, zarr_node))
    return opened._replace(scales=relative_sizes(opened.grid, grids))


def _array(node: Node, version: object = None) -> Array:
    if not node.array:
        raise InputError(f"its metadata lists the array {node.name}, which is missing")
    if node.attributes.get("isLabelMultiset"):
        raise InputError(PAINTERA)
    if "node_type" in node.array:
        return zarr3_array(node.array)
    array = zarr2_array(node.array)
    if not node.array.get("dimension_separator") and _is_nested(node.store, len(array.shape), version):
        return array._replace(separator="/")
    return array


def _open_scale(group: Node, pyramid: Json, dataset: Json, request: ReadRequest) -> Opened:
    node = zarr_node(below(group.store, dataset.get("path")))
    array = _array(node, pyramid.get("version"))
    placement = OmePlacement(group, _around(group), len(array.shape), request)
    names, notes = placement.axes.names, list(placement.axes.notes)
    if "coordinateTransformations" in dataset or not (grid := own_grid(node, names, request.unit)).sized:
        grid = placement.grid(dataset, notes)
    voxels, passed = voxels_of(node.store, array, names, request.options.frame)
    scales = relative_sizes(placement.own_grid(dataset), map(placement.own_grid, pyramid["datasets"]))
    opened = Opened(voxels, grid, notes + passed, ome.label_properties(group.ome), scales=scales)
    return with_nifti_header(opened, group, lambda: placement.grid(pyramid["datasets"][0], []), request)


def _around(group: Node) -> list[Node]:
    """Labels can be read without the groups around them, so damage to those does not stop them."""
    try:
        Systems(around := [group, *groups_above(group.store, _GROUPS_UP)], 5)
    except InputError:
        return []
    return around[1:]


def _open_plain(node: Node, request: ReadRequest) -> Opened:
    array, notes = _array(node), []
    rank, webknossos = len(array.shape), webknossos_grid(node, request.unit)
    listed = [node.attributes.get(key) for key in ("axis_names", "_ARRAY_DIMENSIONS", "axes")]
    listed += [
        (node.array or {}).get("dimension_names"),
        member(node.attributes, "transform", dict).get("axes"),
    ]
    names = next((names for names in map(axis_names, listed) if names and len(names) == rank), None)
    if names is None and webknossos and rank == 4:
        names = list("cxyz")
    elif names is None:
        names, note = usual_axes(array.shape)
        notes.append(note)
    voxels, passed = voxels_of(node.store, array, names, request.options.frame)
    return Opened(voxels, webknossos or own_grid(node, names, request.unit), notes + passed)


def _is_nested(folder: Store, rank: int, version: object) -> bool:
    """Zarr 2 was long written with folders for chunks, as OME-Zarr 0.2 asks, and no word of it."""
    if folder.can_list():
        names = (entry.name for entry in islice(folder.entries(), _FILES_LOOKED_AT))
        return "/" in next(filter(_CHUNK_NAME.fullmatch, names), "")
    if folder.stat("/".join("0" * rank)):
        return True
    return version in ("0.2", "0.3") and not folder.stat(".".join("0" * rank))
