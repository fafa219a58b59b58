"""The slices of a precomputed volume, and the search for the volume that names a mesh folder."""

import json
import os
import posixpath
import re
from contextlib import suppress
from typing import Any

import numpy as np

from meshlod.errors import DatasetError, StorageError
from meshlod.precomputed.files import Files
from meshlod.precomputed.info import parse_object
from meshlod.storage import Store, locate, open_relative, open_store
from meshlod.storage.store import stays_inside
from meshlod_tasks.view.slices.model import Slices, UndecodableError, UnviewableError

_ENCODINGS = ("raw", "jpeg", "compressed_segmentation", "compresso", "png", "jxl")
_CHUNK_NAME = re.compile(r"(-?\d+--?\d+_){2}-?\d+--?\d+|[0-9a-f]+\.shard")
_VOXEL_MEMBERS = ("@type", "type", "data_type", "num_channels")
_MOST_PARENTS = 3


def read_volume_info(store: Store) -> dict[str, Any] | None:
    """None if the folder is not a precomputed volume."""
    if (raw := Files(store).read("info")) is None:
        return None
    try:
        info = parse_object(raw)
    except DatasetError as error:
        raise DatasetError(f"{store.path('info')}: {error}") from None
    return info if isinstance(info.get("scales"), list) else None


def linked_volume(given: Store, meshes: Store) -> tuple[Store, dict[str, Any]] | None:
    """The volume whose `info` names these meshes, and that `info`: the folder given, or one above it."""
    candidates = [given]
    for store in (meshes, open_store(_real(meshes))):
        for _ in range(_MOST_PARENTS):
            candidates.append(store := locate(store.url)[0])
    for store in {store.url: store for store in candidates if store.url != meshes.url}.values():
        # A parent may be closed to us, or hold an `info` that is something else.
        with suppress(DatasetError, StorageError):
            info = read_volume_info(store) or {}
            folder = info.get("mesh")
            if isinstance(folder, str) and _real(open_relative(store, folder)) == _real(meshes):
                return store, info
    return None


def precomputed_slices(store: Store, info: dict[str, Any]) -> Slices:
    try:
        return _slices(store, info)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise UnviewableError(f"{store.path('info')} lacks a scale's key, size or resolution") from None


def _slices(store: Store, info: dict[str, Any]) -> Slices:
    # A scale that is listed but not stored would leave the slices blank at its zoom.
    stored = [scale for scale in info["scales"] if _is_stored(store, posixpath.normpath(scale["key"]))]
    if not stored:
        raise UnviewableError(f"{store.url} holds no voxels")
    foreign = sorted({scale["encoding"].lower() for scale in info["scales"]} - set(_ENCODINGS))
    refusal = f"the viewer cannot decode the {' and '.join(foreign)} encoding of {store.url}"
    scales = [scale for scale in stored if scale["encoding"].lower() in _ENCODINGS]
    if not scales:
        raise UndecodableError(f"{refusal}; to have it converted, name it with --volume")

    voxel_size = np.array(scales[0]["resolution"], float).reshape(3)
    low = np.array(scales[0].get("voxel_offset", (0, 0, 0)), float)
    # The meshes come from a source of their own, so this copy names none.
    voxels_only = {key: info[key] for key in _VOXEL_MEMBERS if key in info} | {"scales": scales}
    return Slices(
        store,
        "precomputed",
        voxel_size,
        bounds=np.array([low, low + scales[0]["size"]]) * voxel_size,
        is_image=info.get("type") == "image",
        metadata={"info": json.dumps(voxels_only).encode()},
        folders=tuple(posixpath.normpath(scale["key"]) for scale in scales),
        chunk_name=_CHUNK_NAME,
        info=info,
        unlinkable=refusal if foreign else None,
    )


def _is_stored(store: Store, folder: str) -> bool:
    """A web server cannot list its files, and is taken at its word."""
    if not stays_inside(folder):
        return False
    return Files(store).on_web or next(iter(store.entries(folder, recursive=False)), None) is not None


def _real(store: Store) -> str:
    return os.path.realpath(store.url) if store.folder else store.url
