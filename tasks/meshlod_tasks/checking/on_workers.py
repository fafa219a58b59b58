"""On the workers: check a dataset's files, a batch of its segments, or some blocks of a volume."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meshlod.config.settings import Settings
from meshlod.dataset import open_dataset
from meshlod.errors import DatasetError, InputError
from meshlod.sources.grouping.model import Grouping
from meshlod.sources.kinds import AnySource
from meshlod.sources.model import Surface
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.volumes.volume import Box, Volume
from meshlod.verify import folder
from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult, check_segment
from meshlod.verify.small import sound_small_segments
from meshlod.verify.tallies import TALLY, Yardstick, check_counts, check_tallies, summed
from meshlod.verify.voxels import tally_block
from meshlod_tasks.checking.blocks import read_layers
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.planning.indexing import PieceIndex
from meshlod_tasks.work.loading import Loaded, load_items, load_pieced
from meshlod_tasks.work.outcomes import Failure, Item

# A worker lives for one run, so the indexes that it has read cannot go stale.
_opened = lru_cache(maxsize=1)(open_dataset)

_FINEST = np.dtype([("sound", "?"), ("triangles", "<i8"), ("error", "<f8"), ("measured", "?")])


class StoredIds(NamedTuple):
    ids: np.ndarray
    """In the order stored."""
    voxels: np.ndarray
    """What the properties list for each, or 0."""
    missing: np.ndarray
    """The ids that the properties list in vain."""
    verdict: Verdict


def check_files(url: str) -> StoredIds:
    dataset = open_dataset(url)  # Not kept, since its properties may be large.
    listed, findings = folder.check_folder(dataset)
    ids, voxels, verdict = np.array(listed, np.uint64), np.zeros(len(listed)), Verdict(url)
    with suppress(DatasetError):  # It is among the findings.
        voxels = dataset.listed.voxels(ids)
    verdict.report(findings)
    missing = [finding.segment for finding in findings if finding.check == "missing-segment"]
    return StoredIds(ids, voxels, np.array(missing, np.uint64), verdict)


def check_alone(url: str, ids: np.ndarray) -> Verdict:
    return _check_each(url, ids, from_voxels=False)[0]


def check_meshed_labels(url: str, yardstick: Yardstick, tallies: np.ndarray, listed: np.ndarray) -> Verdict:
    """`tallies` are complete, and `listed` has the voxels by the segment properties."""
    verdict, finest = _check_each(url, tallies["id"], from_voxels=True)
    rows, listed, finest = (each[finest["sound"]] for each in (tallies, listed, finest))
    if len(rows):
        verdict.report(check_tallies(rows, yardstick, finest["triangles"], finest["error"]))
        verdict.report(check_counts(rows, listed))
        verdict.measured += int((~finest["measured"]).sum())
        verdict.misplaced = int((rows["distance"] >= yardstick.margin).sum())
        verdict.voxel_error = float(rows["distance"].max())
    return verdict


def check_against_sources(url: str, settings: Settings, items: Sequence[Item]) -> Verdict:
    verdict = Verdict(url)
    for item, loaded in load_items(items, settings):
        verdict.add(_check(url, settings, item.source, loaded))
    return verdict


def check_against_pieces(
    url: str, settings: Settings, index: PieceIndex, bin: int, ids: np.ndarray
) -> Verdict:
    verdict, rows = Verdict(url), index.read(bin, pieces=True)
    for loaded in load_pieced(index.source, rows[np.isin(rows["id"], ids)], settings):
        verdict.add(_check(url, settings, index.source, loaded))
    return verdict


def tally_blocks(
    url: str,
    volume: Volume,
    grouping: Grouping,
    boxes: Sequence[Box],
    yardstick: Yardstick,
    chosen: np.ndarray | None,
) -> np.ndarray | str:
    """A `TALLY` row for each object, or why the volume cannot be read."""
    windows = (window for box in boxes for window in read_layers(volume, grouping, box, yardstick.margin))
    try:
        tallies = [tally_block(_opened(url), window, yardstick, chosen) for window in windows]
    except InputError as error:
        return str(error)
    return summed(np.concatenate([np.empty(0, TALLY), *tallies]))


def unreadable_source(failure: Failure) -> Finding:
    return Finding("unreadable-source", f"{failure.path}: {failure.reason}", failure.id)


def _check_each(url: str, ids: np.ndarray, from_voxels: bool) -> tuple[Verdict, np.ndarray]:
    """Also gives a `_FINEST` row for each id."""
    dataset, verdict, finest = _opened(url), Verdict(url), np.zeros(len(ids), _FINEST)
    small = sound_small_segments(dataset, ids)
    if count := len(small.places):
        points = small.meshes.vertices
        verdict.checked, verdict.levels, verdict.triangles = count, count, len(small.meshes.faces)
        verdict.enclose(np.array([points.min(axis=0), points.max(axis=0)]))
        finest["sound"][small.places], finest["error"][small.places] = True, small.errors
        finest["triangles"][small.places] = np.diff(small.meshes.face_starts)
    rest = np.flatnonzero(~finest["sound"])
    results = dataset.read_each(lambda id: check_segment(dataset, id, from_voxels=from_voxels), ids[rest])
    for place, result in zip(rest.tolist(), results, strict=True):
        verdict.add(result)
        if result.finest:
            finest[place] = (
                True,
                result.finest.triangles,
                result.finest.declared_error,
                bool(result.error_ratios),
            )
    return verdict, finest


def _check(url: str, settings: Settings, source: AnySource | PieceSet, loaded: Loaded) -> SegmentResult:
    if not isinstance(loaded, Surface):
        result = check_segment(_opened(url), loaded[0])
        result.findings.append(unreadable_source(Failure.of(source.path, loaded[1], loaded[0])))
        return result
    # Pieces of a volume were simplified when they were extracted, and level 0 is what they hold.
    pieces = source.format == "voxels"
    allowed = None if pieces else settings.pyramid.max_error_nm
    return check_segment(_opened(url), loaded.id, loaded.mesh, max_error=allowed, from_voxels=pieces)
