"""Tell a label volume from other sources, at next to no cost for those."""

import os
import re
from contextlib import suppress

from meshlod.errors import InputError, StorageError
from meshlod.parsing.fetch import for_each
from meshlod.sources.volumes.archive import holds_zarr
from meshlod.sources.volumes.metadata import parse_json
from meshlod.storage import Entry, Store, locate, normalize, open_store

_ENDINGS = {
    "nifti": (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"),
    "mgh": (".mgz", ".mgh", ".mgh.gz"),
    "nrrd": (".nrrd", ".nhdr"),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "mrc": (".mrc", ".mrc.gz", ".rec", ".map", ".map.gz", ".ccp4"),
    "gis": (".ima", ".dim"),
    "npy": (".npy", ".npy.gz"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "metaimage": (".mha", ".mhd"),
    "minc": (".mnc", ".mnc.gz", ".mnc2"),
    "zarr": (".ozx", ".zarr.zip"),
}
_SURFACE = re.compile(
    r"\.(ply|obj|stl|off|glb|gltf|gii|vtk|vtp|mesh|bck|swc|drc|ucf|dfs|mz3|trk|tck|surf|pial|white)(\.gz)?$",
    re.I,
)
_CONTAINER = re.compile(r"\.(zarr|n5)(/|$)", re.I)
_DESCRIPTIONS = ("attributes.json", "zarr.json", ".zarray", ".zgroup", ".zattrs")
_N5_KEYS = {"n5", "blockSize", "downsamplingFactors", "scales", "pixelResolution", "multiScale"}
_HDF5 = re.compile(f"({'|'.join(map(re.escape, _ENDINGS['hdf5']))})/", re.I)
_SLICE = re.compile(r"[^/]*[0-9][^/]*\.(png|tiff?)", re.I)
_BESIDE_SLICES = (
    ".txt",
    ".json",
    ".csv",
    ".tsv",
    ".xml",
    ".md",
    ".log",
    ".html",
    ".yaml",
    ".yml",
    ".db",
    ".ini",
    ".lut",
)
WILDCARD = re.compile(r"[*?]|\[.+\]")


def volume_format(location: str) -> str | None:
    """The name of a volume's format, or None for anything else. A mesh file costs no request."""
    address = normalize(location)
    name, remote = address.rpartition("/")[2], "://" in address
    if not remote and os.path.isdir(address):
        return _folder_format(open_store(address))
    if _SURFACE.search(name):
        return None
    if split_hdf5(address):
        return "hdf5"
    if holds_zarr(address):
        return "zarr"
    if WILDCARD.search(name) and name.lower().endswith((".png", *_ENDINGS["tiff"])):
        return "slices" if remote or os.path.isdir(os.path.dirname(address)) else None
    if kind := _named_format(name):
        return kind if (not WILDCARD.search(name) if remote else os.path.lexists(address)) else None
    if not remote or "*" in address:
        return None
    return _folder_format(open_store(address))


def split_hdf5(address: str) -> tuple[str, str] | None:
    """The file and the path inside it, if the address leads into an HDF5 file."""
    for found in _HDF5.finditer(address):
        store, name = locate(file := address[: found.end() - 1])
        if name and store.stat(name):
            return file, address[found.end() :]
    return None


def slices_in(store: Store) -> list[Entry]:
    """A folder's numbered PNG or TIFF files; none if it holds anything that might be another source."""

    def enter(folder: str) -> bool:
        is_output = store.folder and (store.folder / folder / ".meshlod").is_dir()
        return not (is_output or folder.startswith((".", "__MACOSX")))

    slices = []
    for entry in store.entries(enter=enter):
        if entry.name.startswith(".") or entry.name.lower().endswith(_BESIDE_SLICES):
            continue
        if not _SLICE.fullmatch(entry.name):
            return []
        slices.append(entry)
    return slices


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
    elif not container:
        with suppress(StorageError):  # Discovery explains what cannot be listed.
            return "slices" if len(slices_in(store)) > 1 else None
    return None if kind and _holds_surfaces(store) else kind


def _holds_surfaces(store: Store) -> bool:
    """A folder of meshes may lie in a container, and be marked as one of its groups."""
    return bool(store.folder) and any(_SURFACE.search(name) for name in os.listdir(store.url))
