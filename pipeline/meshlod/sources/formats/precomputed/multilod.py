"""Multi-resolution datasets as sources: each segment's finest level."""

from functools import lru_cache
from typing import TYPE_CHECKING

from meshlod.errors import DatasetError, InputError, StorageError
from meshlod.mesh import Mesh
from meshlod.sources.model import Source

if TYPE_CHECKING:
    from meshlod.dataset import Dataset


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
