"""On the workers: check a batch of segments, or of a volume's blocks."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from meshlod.config.settings import Settings
from meshlod.dataset import open_dataset
from meshlod.errors import InputError
from meshlod.sources.kinds import AnySource
from meshlod.sources.model import Surface
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.volumes.volume import Box, Volume
from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult, check_segment
from meshlod.verify.voxels import Tally, Yardstick, tally_block
from meshlod_tasks.checking.blocks import read_layers
from meshlod_tasks.work.loading import Loaded, load_items, load_pieced
from meshlod_tasks.work.outcomes import Failure, Item, Lot

# A worker lives for one run, so the indexes that it has read cannot go stale.
_opened = lru_cache(maxsize=1)(open_dataset)


def check_alone(url: str, ids: Sequence[int]) -> list[SegmentResult]:
    dataset = _opened(url)
    return list(dataset.read_each(lambda segment: check_segment(dataset, segment), ids))


def check_meshed_labels(url: str, ids: Sequence[int]) -> list[SegmentResult]:
    dataset = _opened(url)
    return [check_segment(dataset, segment, from_voxels=True) for segment in ids]


def check_against_sources(url: str, settings: Settings, items: Sequence[Item]) -> list[SegmentResult]:
    return [_check(url, settings, item.source, loaded) for item, loaded in load_items(items, settings)]


def check_against_pieces(url: str, settings: Settings, lot: Lot, ids: Sequence[int]) -> list[SegmentResult]:
    rows = lot.rows()
    rows = rows[np.isin(rows["id"], np.array(ids, np.uint64))]
    return [_check(url, settings, lot.source, loaded) for loaded in load_pieced(lot.source, rows, settings)]


def _check(url: str, settings: Settings, source: AnySource | PieceSet, loaded: Loaded) -> SegmentResult:
    if not isinstance(loaded, Surface):
        result = check_segment(_opened(url), loaded[0])
        result.findings.append(unreadable_source(Failure.of(source.path, loaded[1], loaded[0])))
        return result
    # Pieces of a volume were simplified when they were extracted, and level 0 is what they hold.
    pieces = source.format == "voxels"
    allowed = None if pieces else settings.pyramid.max_error_nm
    return check_segment(_opened(url), loaded.id, loaded.mesh, max_error=allowed, from_voxels=pieces)


def tally_blocks(
    url: str, volume: Volume, boxes: Sequence[Box], yardstick: Yardstick, chosen: Collection[int] | None
) -> list[tuple[int, Tally]] | str:
    """Labels with their tallies, or why the volume cannot be read."""
    blocks = (block for box in boxes for block in read_layers(volume, box, yardstick.margin))
    try:
        return [row for block in blocks for row in tally_block(_opened(url), block, yardstick, chosen)]
    except InputError as error:
        return str(error)


def unreadable_source(failure: Failure) -> Finding:
    return Finding("unreadable-source", f"{failure.path}: {failure.reason}", failure.id)
