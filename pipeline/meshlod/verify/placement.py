"""Check that meshes lie in the volume whose `info` names them."""

from collections.abc import Iterator

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.volume_grid import VolumeGrid
from meshlod.storage import Store, locate, open_relative, open_store
from meshlod.verify.findings import Finding


def check_placement(dataset: Dataset, location: str, bounds: np.ndarray) -> Iterator[Finding]:
    """`location` is what the dataset was opened as, and `bounds` its (2, 3) extent in nanometres."""
    given = open_store(location)
    grid = _grid_that_names(dataset, locate(given.url)[0] if given.url == dataset.store.url else given)
    if grid and (problem := grid.misplacement(bounds.tolist())):
        yield Finding("outside-volume", problem, warning=True)


def _grid_that_names(dataset: Dataset, volume: Store) -> VolumeGrid | None:
    try:
        info = parse_object(volume.glance("info") or b"{}")
    except (DatasetError, StorageError):  # What lies above the dataset need not be a volume, nor ours.
        return None
    named = isinstance(folder := info.get("mesh"), str) and open_relative(volume, folder).url
    return VolumeGrid.from_info(info) if named == dataset.store.url else None
