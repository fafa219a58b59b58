"""On the workers: check a batch of segments."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

from meshlod.config.settings import Settings
from meshlod.dataset import open_dataset
from meshlod.sources.model import Surface
from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult, check_segment
from meshlod_tasks.work.loading import placed_surfaces
from meshlod_tasks.work.outcomes import Failure, Item

# A worker lives for one run, so the indexes that it has read cannot go stale.
_opened = lru_cache(maxsize=1)(open_dataset)


def check_alone(url: str, ids: Sequence[int]) -> list[SegmentResult]:
    dataset = _opened(url)
    return list(dataset.read_each(lambda segment: check_segment(dataset, segment), ids))


def check_against_sources(url: str, settings: Settings, items: Sequence[Item]) -> list[SegmentResult]:
    dataset, results = _opened(url), []
    for source, members in groupby(items, key=lambda item: item.source):
        for surface in placed_surfaces(source, [item.id for item in members], settings):
            if isinstance(surface, Surface):
                results.append(check_segment(dataset, surface.id, surface.mesh))
            else:
                segment, error = surface
                results.append(check_segment(dataset, segment))
                results[-1].findings.append(unreadable_source(Failure.of(source.path, error, segment)))
    return results


def unreadable_source(failure: Failure) -> Finding:
    return Finding("unreadable-source", f"{failure.path}: {failure.reason}", failure.id)
