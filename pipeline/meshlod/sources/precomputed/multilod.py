"""Multi-resolution datasets as sources: each segment's finest level."""

from collections import Counter
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from meshlod.errors import DatasetError, InputError, StorageError
from meshlod.mesh import Mesh
from meshlod.sources.listing import Listing
from meshlod.sources.model import Discovery, Source
from meshlod.sources.names import joint_stamp
from meshlod.storage import Entry, Store

if TYPE_CHECKING:
    from meshlod.dataset import Dataset


def add_segments(store: Store, found: Discovery) -> None:
    from meshlod.dataset import open_dataset

    try:
        dataset = open_dataset(store.url)
        ids = dataset.ids()
    except DatasetError as error:
        found.failed.append((store.url, str(error).removeprefix(f"{store.url}: ")))
        return
    listing = Listing(store, () if dataset.files.on_web else store.entries(recursive=False))
    sharding = dataset.info.sharding

    @cache
    def entry(name: str) -> Entry:
        return listing.beside("info", name) or Entry(name, 0, "missing")

    def files(id: int) -> tuple[str, ...]:
        return (sharding.file_name(sharding.locate(id)[0]),) if sharding else (str(id), f"{id}.index")

    holders = list(map(files, ids))
    sharers = Counter(holders)
    for id, names in zip(ids, holders, strict=True):
        stamp = joint_stamp(*(entry(name).stamp for name in ("info", *names)))
        found.sources.append(
            Source(store.url, str(id), "multilod", entry(names[0]).size // sharers[names], stamp)
        )
    if others := [name for name in listing.folders.get("", ()) if ":0" in name]:
        reason = "legacy meshes beside a multi-resolution dataset: give a pattern such as '*:0*' to use them"
        found.skipped += [(store.path(name), reason) for name in sorted(others)]


def read_stored(source: Source) -> Mesh:
    try:
        dataset, id = _dataset(source.root, source.stamp), int(source.name)
        manifest = dataset.manifest(id)
        return dataset.mesh(id, next((lod for lod, size in enumerate(manifest.level_sizes) if size), 0))
    except (DatasetError, StorageError) as error:
        raise InputError(str(error).removeprefix(f"{source.root}: ")) from None


@lru_cache(maxsize=64)
def _dataset(root: str, stamp: str) -> "Dataset":
    """A dataset remembers shard indexes; `stamp` keeps those of a rewritten shard from being used."""
    from meshlod.dataset import open_dataset

    return open_dataset(root)
