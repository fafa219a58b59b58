"""Choose the segments that the viewer opens on, and read enough of them to aim a camera."""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError
from meshlod.mesh import Mesh
from meshlod_tasks.view import Warn

MOST_CANDIDATES = 20_000
"""How many manifests are read from a disk to find the largest segments."""

_MOST_FIRST_BYTES = 30 * 2**20
_OUTLINE_ERROR = 0.02  # A share of the whole scene, smaller than the camera's margin.


def choose_segments(
    dataset: Dataset, ids: Sequence[int], most: int, warn: Warn, voxels: Mapping[int, float] | None = None
) -> list[int]:
    """Up to `most` large segments, the largest first, and fewer if their coarsest levels load slowly.

    Where there are too many to read every manifest, the candidates are those with the most `voxels`,
    or else ids at even steps through the list.
    """
    count = min(len(ids), max(most, MOST_CANDIDATES if dataset.store.folder else 0))
    if voxels and count < len(ids):
        candidates = sorted(heapq.nlargest(most, ids, key=lambda segment: voxels.get(segment, 0)))
    else:
        candidates = [ids[place * len(ids) // count] for place in range(count)]
    sizes = _readable(dataset, lambda segment: dataset.manifest(segment).level_sizes, candidates, warn)
    chosen: list[int] = []
    loaded = 0
    for segment in sorted(sizes, key=lambda segment: -sum(sizes[segment]))[:most]:
        loaded += sum(sizes[segment][-1:])
        if chosen and loaded > _MOST_FIRST_BYTES:
            break
        chosen.append(segment)
    return chosen


def read_outlines(dataset: Dataset, segments: Sequence[int], warn: Warn) -> dict[int, Mesh]:
    """Each readable segment in nanometres, at the coarsest level that is accurate enough for a camera."""
    level = cache(dataset.mesh)
    manifests = _readable(dataset, dataset.manifest, segments, warn)

    def outline(segment: int, tolerance: float) -> Mesh:
        manifest = manifests[segment]
        pairs = enumerate(zip(manifest.level_sizes, dataset.errors(manifest), strict=True))
        return level(
            segment, max((lod for lod, (size, error) in pairs if size and error <= tolerance), default=0)
        )

    rough = _readable(dataset, lambda segment: outline(segment, math.inf), list(manifests), warn)
    points = Mesh.concatenate(list(rough.values())).vertices
    if not len(points) or not (size := np.ptp(points, axis=0).max()):
        raise DatasetError(f"{dataset.store.url} has no mesh to show")
    fine = _readable(dataset, lambda segment: outline(segment, _OUTLINE_ERROR * size), list(rough), warn)
    return {segment: mesh for segment, mesh in (rough | fine).items() if len(mesh.faces)}


def _readable(dataset: Dataset, read: Callable[[int], Any], ids: Sequence[int], warn: Warn) -> dict[int, Any]:
    """`read` of each id. A damaged segment is left out with a warning, so that the others can be seen."""
    errors: list[DatasetError] = []

    def attempt(segment: int) -> Any:
        try:
            return read(segment)
        except DatasetError as error:
            errors.append(error)
            return None

    results = dict(zip(ids, dataset.read_each(attempt, ids), strict=True))
    if errors:
        warn(f"Could not read {len(errors):,} of the segments (see meshlod verify). One cause: {errors[0]}")
    return {segment: result for segment, result in results.items() if result is not None}
