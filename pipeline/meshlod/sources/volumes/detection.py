"""Tell a label volume from other sources, at next to no cost for those."""

import os
import re

from meshlod.errors import InputError
from meshlod.parsing.fetch import for_each
from meshlod.sources.volumes.metadata import parse_json
from meshlod.storage import Store, normalize, open_store

_ENDINGS = {
    "nifti": (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"),
    "mgh": (".mgz", ".mgh", ".mgh.gz"),
    "nrrd": (".nrrd", ".nhdr"),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "mrc": (".mrc", ".mrc.gz", ".rec", ".map", ".map.gz", ".ccp4"),
    "gis": (".ima", ".dim"),
    "npy": (".npy", ".npy.gz"),
}
_SURFACE = re.compile(
    r"\.(ply|obj|stl|off|glb|gltf|gii|vtk|vtp|mesh|bck|swc|drc|ucf|dfs|mz3|trk|tck|surf|pial|white)(\.gz)?$",
    re.I,
)
_CONTAINER = re.compile(r"\.(zarr|n5)(/|$)", re.I)
_DESCRIPTIONS = ("attributes.json", "zarr.json", ".zarray", ".zgroup", ".zattrs")
_N5_KEYS = {"n5", "blockSize", "downsamplingFactors", "scales", "pixelResolution", "multiScale"}
WILDCARD = re.compile(r"[*?]|\[.+\]")


def volume_format(location: str) -> str | None:
    """The name of a volume's format, or None for anything else. A mesh file costs no request."""
    address = normalize(location)
    name, remote = address.rpartition("/")[2], "://" in address
    if not remote and os.path.isdir(address):
        return _folder_format(open_store(address))
    if kind := _named_format(name):
        is_stack = kind == "tiff" and WILDCARD.search(name)
        if remote:
            return kind if is_stack or not WILDCARD.search(name) else None
        return (
            kind
            if os.path.lexists(address) or (is_stack and os.path.isdir(os.path.dirname(address)))
            else None
        )
    if not remote or _SURFACE.search(name) or "*" in address:
        return None
    return _folder_format(open_store(address))


def looks_like_volume(name: str) -> bool:
    return _named_format(name) is not None or name.lower().endswith((".zarr", ".n5"))


def _named_format(name: str) -> str | None:
    lower = name.lower()
    return next((kind for kind, endings in _ENDINGS.items() if lower.endswith(endings)), None)


def _folder_format(store: Store) -> str | None:
    if info := store.glance("info") or store.glance("info.gz"):
        try:
            members = parse_json(info, "info")
        except InputError:
            members = {"scales": "damaged"} if b'"scales"' in info else {}
        if "scales" in members and members.get("@type") != "neuroglancer_multilod_draco":
            return "precomputed"
        if "@type" in members:
            return None
    container = _CONTAINER.search(store.url)
    if not (store.folder or container) and re.search(r"://.*/[^/]*\.[A-Za-z]\w*$", store.url):
        return None
    kind = None
    attributes, *zarr = for_each(store, store.glance, _DESCRIPTIONS)
    if any(zarr):
        kind = "zarr"
    elif attributes:
        kind = "n5" if container or any(f'"{key}"'.encode() in attributes for key in _N5_KEYS) else None
    elif (
        container
        and container[1].lower() == "n5"
        and (not container[2] or store.glance("s0/attributes.json"))
    ):
        kind = "n5"  # Its groups need no attributes.
    return None if kind and _holds_surfaces(store) else kind


def _holds_surfaces(store: Store) -> bool:
    """A folder of meshes may lie in a container, and be marked as one of its groups."""
    return bool(store.folder) and any(_SURFACE.search(name) for name in os.listdir(store.url))
