"""How the viewer opens a Zarr or N5 array: at which folder, with which dimensions, and with what offset."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import StorageError
from meshlod.storage import Store, locate
from meshlod.storage.store import stays_inside
from meshlod_tasks.view.slices.model import UnviewableError

_MOST_PARENTS = 4
_ZARR_FILES = {"zarr2": (".zarray", ".zattrs"), "zarr3": ("zarr.json",)}
_COMPRESSORS = {"raw", "gzip", "zlib", "blosc", "zstd"}
_ZARR3_CODECS = _COMPRESSORS | {"bytes", "transpose", "crc32c", "sharding_indexed"}
DATA_TYPES = re.compile(r"u?int(8|16|32)|uint64|float32")
_IS_IMAGE = {"float32": True, "uint64": False}
_OME_VERSIONS = {"zarr2": ("0.4", "0.5-dev"), "zarr3": ("0.4", "0.5-dev", "0.5")}
_OME_UNIT = re.compile(r"\w*(meter|second)|angstrom|foot|inch|mile|parsec|yard|minute|hour|day")


class OpenedArray(NamedTuple):
    """The lists have an item for each dimension of the array, in its own order."""

    store: Store
    """The array, or the group of scales that it is the finest of."""
    scheme: str
    metadata: dict[str, bytes]
    folders: tuple[str, ...]
    names: list[str]
    """The viewer's names for the dimensions."""
    origin: np.ndarray
    """The viewer's coordinates of the first voxel's lowest corner."""
    step: np.ndarray
    """The size of a voxel in those coordinates."""
    is_image: bool | None = None
    """None if the metadata does not tell."""
    sharded: bool = False


def open_array(array: Store) -> OpenedArray:
    if members := _json(array, "zarr.json"):
        codecs = _codec_names(members["codecs"])
        _check(array, members["data_type"], set(codecs) - _ZARR3_CODECS)
        names = members.get("dimension_names") or [None] * len(members["shape"])
        names = [name or f"dim_{place}" for place, name in enumerate(names)]
        return _zarr(array, "zarr3", names, members["data_type"])._replace(
            sharded="sharding_indexed" in codecs
        )
    if members := _json(array, ".zarray"):
        compressor = (members.get("compressor") or {"id": "raw"})["id"]
        filters = {each["id"] for each in members.get("filters") or ()}
        data_type = re.sub("^int64", "uint64", np.dtype(members["dtype"]).name)  # As the viewer reads it.
        _check(array, data_type, {compressor} - _COMPRESSORS | filters)
        names = _json(array, ".zattrs").get("_ARRAY_DIMENSIONS")
        return _zarr(array, "zarr2", names or [f"d{n}" for n in range(len(members["shape"]))], data_type)
    return _n5(array)


def _zarr(array: Store, scheme: str, names: list[str], data_type: str) -> OpenedArray:
    """The OME group whose finest scale this is, if the viewer can read it, and otherwise the array alone."""
    ones, is_image = np.ones(len(names)), _IS_IMAGE.get(data_type)
    for group, path in _parents(array):
        attributes = (
            _json(group, ".zattrs") if scheme == "zarr2" else _json(group, "zarr.json").get("attributes")
        )
        ome = (attributes or {}).get("ome", attributes) or {}
        multiscale = (ome.get("multiscales") or [{}])[0]
        paths = [dataset["path"] for dataset in multiscale.get("datasets", ())]
        if paths[:1] != [path] or ome.get("version", multiscale.get("version")) not in _OME_VERSIONS[scheme]:
            continue
        axes = multiscale["axes"]
        if not all(_OME_UNIT.fullmatch(axis.get("unit", "meter")) for axis in axes):
            continue
        scale, shift = ones, 0 * ones
        for owner in (multiscale["datasets"][0], multiscale):
            for change in owner.get("coordinateTransformations") or ():
                factor = change.get("scale", 1)
                scale, shift = scale * factor, shift * factor + change.get("translation", 0)
        names = [axis["name"] + "'" * (axis.get("type") == "channel") for axis in axes]
        folders = tuple(filter(stays_inside, map(str, paths)))
        metadata = _metadata(group, ("", *folders), _ZARR_FILES[scheme])
        if is_image is None and ("omero" in ome or "image-label" in ome):
            is_image = "image-label" not in ome
        # OME places a voxel by its centre.
        return OpenedArray(group, scheme, metadata, folders, names, shift / scale - 0.5, ones, is_image)
    return OpenedArray(
        array, scheme, _metadata(array, ("",), _ZARR_FILES[scheme]), ("",), names, 0 * ones, ones, is_image
    )


def _n5(array: Store) -> OpenedArray:
    """The viewer lays each folder's attributes over its parents', and the copy of them here has that done."""
    parents = _parents(array)
    inherited: dict[str, Any] = {}
    for parent, _ in reversed(parents):
        inherited |= _json(parent, "attributes.json")
    members = inherited | _json(array, "attributes.json")
    compression = members.get("compression", {}).get("type") or members["compressionType"]
    _check(array, members["dataType"], {compression} - _COMPRESSORS)

    rank, is_image = len(members["dimensions"]), _IS_IMAGE.get(members["dataType"])
    names = members.get("axes") or [*"xyztc", *(f"d{n + 1}" for n in range(5, rank))][:rank]
    factors = inherited.get("scales") or inherited.get("downsamplingFactors") or []
    if parents and parents[0][1] == "s0" and np.ndim(factors) == 2:
        root, attributes, step = parents[0][0], inherited, factors[0]
        folders = tuple(f"s{scale}" for scale in range(len(factors)))
    else:
        root, attributes, folders, step = array, members, ("",), members.get("downsamplingFactors", 1)
    metadata = _metadata(root, folders, ("attributes.json",))
    metadata["attributes.json"] = json.dumps(attributes).encode()
    return OpenedArray(root, "n5", metadata, folders, names, np.zeros(rank), np.ones(rank) * step, is_image)


def _check(array: Store, data_type: str, foreign_codecs: set[str]) -> None:
    if foreign_codecs:
        codecs = " and ".join(sorted(foreign_codecs))
        raise UnviewableError(f"the viewer cannot decode the {codecs} encoding of {array.url}")
    if not DATA_TYPES.fullmatch(data_type):
        raise UnviewableError(f"the viewer cannot show the {data_type} voxels of {array.url}")


def _codec_names(codecs: list[dict[str, Any]]) -> list[str]:
    inner = (codec.get("configuration", {}).get("codecs", []) for codec in codecs)
    return [codec["name"] for codec in codecs] + [name for each in inner for name in _codec_names(each)]


def _parents(array: Store) -> list[tuple[Store, str]]:
    """The folders above the array, nearest first, each with the array's path within it."""
    found, store, parts = [], array, list[str]()
    for _ in range(_MOST_PARENTS):
        store, name = locate(store.url)
        if name:
            parts.insert(0, name)
            found.append((store, "/".join(parts)))
    return found


def _metadata(store: Store, folders: tuple[str, ...], names: tuple[str, ...]) -> dict[str, bytes]:
    paths = (f"{folder}/{name}".lstrip("/") for folder in folders for name in names)
    return {path: raw for path in paths if (raw := store.read(path)) is not None}


def _json(store: Store, name: str) -> dict[str, Any]:
    """Empty where there is no such object, or where a parent folder is closed to us."""
    with suppress(StorageError, ValueError):
        members = json.loads(store.read(name) or b"{}")
        return members if isinstance(members, dict) else {}
    return {}
