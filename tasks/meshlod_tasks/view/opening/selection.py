"""Choose the segments that the viewer opens on, and read enough of them to aim a camera."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError
from meshlod.precomputed.columns import contains
from meshlod_tasks.view import Warn
from meshlod_tasks.view.camera import Bulk
from meshlod_tasks.view.datasets import MOST_COMPARED, ShownDataset

_MOST_FIRST_BYTES = 30 * 2**20
_FEW = 8  # More than these are not worth several requests each, if the dataset's bounds are known.
_BULK_ERROR = 0.02  # A share of the whole scene, smaller than the camera's margin.


class ChosenSegments(NamedTuple):
    selected: list[int]
    outlined: list[int]
    bulks: dict[int, Bulk]


def select(
    shown: ShownDataset, named: list[int] | None, outlined: list[int] | None, most: int, warn: Warn
) -> ChosenSegments:
    """Where either list is None, the choice is ours. No selected region is left to hide its own parts."""
    ancestors = shown.ancestors
    parents = np.unique(np.array([each for above in ancestors.values() for each in above], np.uint64))
    parents = parents[contains(shown.ids, parents)] if len(parents) else parents
    if outlined is None:
        hiding = {each for segment in named or () for each in ancestors.get(segment, ())}
        published = set(parents.tolist())
        roots = [key for key in sorted(published) if published.isdisjoint(ancestors.get(key, ()))]
        outlined = [key for key in roots if key not in (named or ())]
        outlined += [key for key in named or () if key in hiding]

    boxes: dict[int, Bulk] = {}
    if named is not None:
        selected = [segment for segment in named if segment not in outlined]
    else:
        unwanted = np.union1d(parents, np.array(outlined, np.uint64))
        eligible = shown.ids[~contains(unwanted, shown.ids)]
        if len(shown.bounds) and len(eligible) > _FEW:
            selected = _likely_largest(shown, eligible, most)
            boxes = dict.fromkeys(selected, Bulk.of_box(np.reshape(shown.bounds, (2, 3))))
        else:
            selected = _by_bytes(shown, eligible, most, warn)
    wanted = outlined if boxes else [*selected, *outlined]
    bulks = _read_bulks(shown.dataset, wanted, warn) | boxes
    if not bulks and (wanted or named is None):
        raise DatasetError(f"{shown.dataset.store.url} has no mesh to show")
    return ChosenSegments(selected, outlined, bulks)


def _likely_largest(shown: ShownDataset, ids: np.ndarray, most: int) -> list[int]:
    """Those with the most voxels, or else ids at even steps."""
    voxels, count = shown.listed.voxels(ids), min(most, len(ids))
    rows = (
        np.argsort(-voxels, kind="stable")[:count] if voxels.any() else np.arange(count) * len(ids) // count
    )
    return ids[rows].tolist()


def _by_bytes(shown: ShownDataset, ids: np.ndarray, most: int, warn: Warn) -> list[int]:
    """Up to `most`, the largest first, and fewer if their coarsest levels would load slowly."""
    dataset = shown.dataset
    few = len(ids) <= (MOST_COMPARED if dataset.store.folder else most)
    candidates = ids.tolist() if few else _likely_largest(shown, ids, most)
    sizes = _readable(dataset, lambda segment: dataset.manifest(segment).level_sizes, candidates, warn)
    chosen: list[int] = []
    loaded = 0
    for segment in sorted(sizes, key=lambda segment: -sum(sizes[segment]))[:most]:
        loaded += sum(sizes[segment][-1:])
        if chosen and loaded > _MOST_FIRST_BYTES:
            break
        chosen.append(segment)
    return chosen


def _read_bulks(dataset: Dataset, segments: Sequence[int], warn: Warn) -> dict[int, Bulk]:
    """Of each readable segment, from the coarsest level that is accurate enough for a camera."""
    manifests = _readable(dataset, dataset.manifest, segments, warn)

    def level(segment: int, tolerance: float) -> int:
        pairs = enumerate(
            zip(manifests[segment].level_sizes, dataset.errors(manifests[segment]), strict=True)
        )
        return max((lod for lod, (size, error) in pairs if size and error <= tolerance), default=0)

    def bulk(segment: int, tolerance: float) -> Bulk | None:
        mesh = dataset.mesh(segment, level(segment, tolerance))
        return Bulk.of(mesh) if len(mesh.faces) else None

    rough = _readable(dataset, lambda segment: bulk(segment, math.inf), manifests, warn)
    size = np.ptp(np.concatenate([each.points for each in rough.values()]), axis=0).max() if rough else 0
    finer = [key for key in rough if level(key, _BULK_ERROR * size) != level(key, math.inf)]
    return rough | _readable(dataset, lambda segment: bulk(segment, _BULK_ERROR * size), finer, warn)


def _readable(
    dataset: Dataset, read: Callable[[int], Any], ids: Collection[int], warn: Warn
) -> dict[int, Any]:
    """`read` of each id. A damaged segment is left out with a warning, so that the others can be seen."""
    errors: list[DatasetError] = []

    def attempt(segment: int) -> Any:
        try:
            return read(segment)
        except DatasetError as error:
            errors.append(error)
            return None

    results = dict(zip(ids, dataset.read_each(attempt, list(ids)), strict=True))
    if errors:
        warn(f"Could not read {len(errors):,} of the segments (see meshlod verify). One cause: {errors[0]}")
    return {segment: result for segment, result in results.items() if result is not None}
