"""On the workers: check a batch of segments, or of a volume's blocks."""

from collections.abc import Collection, Sequence
from functools import lru_cache

from meshlod.config.settings import Settings
from meshlod.dataset import open_dataset
from meshlod.errors import InputError
from meshlod.sources.model import Surface
from meshlod.sources.volumes.volume import Box, Volume
from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult, check_segment
from meshlod.verify.voxels import Tally, Yardstick, tally_block
from meshlod_tasks.checking.blocks import read_layers
from meshlod_tasks.work.loading import load_items
from meshlod_tasks.work.outcomes import Failure, Item

# A worker lives for one run, so the indexes that it has read cannot go stale.
_opened = lru_cache(maxsize=1)(open_dataset)


def check_alone(url: str, ids: Sequence[int]) -> list[SegmentResult]:
    dataset = _opened(url)
    return list(dataset.read_each(lambda segment: check_segment(dataset, segment), ids))


def check_meshed_labels(url: str, ids: Sequence[int]) -> list[SegmentResult]:
    dataset = _opened(url)
    return [check_segment(dataset, segment, from_voxels=True) for segment in ids]


def check_against_sources(url: str, settings: Settings, items: Sequence[Item]) -> list[SegmentResult]:
    dataset, results = _opened(url), []
    for item, surface in load_items(items, settings):
        if not isinstance(surface, Surface):
            results.append(check_segment(dataset, item.id))
            results[-1].findings.append(unreadable_source(Failure.of(item.source.path, surface[1], item.id)))
        else:
            # Pieces of a volume were simplified when they were extracted, and level 0 is what they hold.
            pieces = item.source.format == "voxels"
            allowed = None if pieces else settings.pyramid.max_error_nm
            results.append(
                check_segment(dataset, item.id, surface.mesh, max_error=allowed, from_voxels=pieces)
            )
    return results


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
