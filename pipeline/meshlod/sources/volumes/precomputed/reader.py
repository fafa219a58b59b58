"""Open a precomputed volume. It is read through meshlod's own stores, since tensorstore takes the
compressed chunks that CloudVolume leaves on a disk for absent ones."""

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.grid import VoxelGrid, from_corner
from meshlod.sources.volumes.labels import FORCE_HINT
from meshlod.sources.volumes.metadata import Json, numbers, read_json
from meshlod.sources.volumes.precomputed.encodings import check_encoding
from meshlod.sources.volumes.precomputed.files import ChunkFiles
from meshlod.sources.volumes.precomputed.names import own_properties
from meshlod.sources.volumes.precomputed.scale import Scale, read_scale
from meshlod.sources.volumes.precomputed.shards import ChunkShards
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame
from meshlod.storage import open_relative, open_store


def read_header(location: str, request: ReadRequest) -> Opened:
    store, options = open_store(location), request.options
    info = read_json(store, name := "info") or read_json(store, name := "info.gz") or {}
    if "graph" in info and "data_dir" in info:
        raise InputError("it is a graphene volume, whose voxels are supervoxels: export a flat segmentation")
    scale = read_scale(info, options.mip)
    check_encoding(scale.encoding, request.raw)
    choose_frame(options.frame)
    is_image = info.get("type") == "image" and scale.encoding in ("raw", "png")
    if is_image and not (options.force_labels or request.raw):
        raise InputError(f"its info says that it is an intensity image; {FORCE_HINT}")
    folder = open_relative(store, scale.key)
    voxels = ChunkShards(folder, scale, scale.sharding) if scale.sharding else ChunkFiles(folder, scale)
    voxels.description = store.url, name
    voxels.decodes_parts = scale.encoding == "compressed_segmentation"
    if store.folder and not any(folder.entries()):
        scales = enumerate(info["scales"])
        present = [str(mip) for mip, one in scales if any(open_relative(store, _key(one)).entries())]
        if present:
            raise InputError(f"scale {options.mip} has no chunks: choose --mip {' or '.join(present)}")
    affine = from_corner(scale.resolution, np.multiply(scale.offset, scale.resolution))
    opened = Opened(voxels, VoxelGrid(affine, "nm", first_index=scale.offset), scales=_scales(info, scale))
    try:
        return opened._replace(properties=own_properties(store, info))
    except InputError as error:
        named = info["segment_properties"][:80]
        return opened._replace(
            warnings=[f"the segment properties in its folder {named} are left out: {error}"]
        )


def _scales(info: Json, own: Scale) -> list[np.ndarray]:
    try:
        return [np.divide(numbers(one.get("resolution"), ""), own.resolution) for one in info["scales"]]
    except InputError:
        return []


def _key(scale: dict[str, object]) -> str:
    return str(scale.get("key")).replace("\0", "")
