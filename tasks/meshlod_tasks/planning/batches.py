"""Cut the plan's segments into tasks."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from meshlod_tasks.work.outcomes import Item

# In triangles, of which a worker builds about half a million a second.
_LEAST_WORK, _MOST_WORK = 25_000, 4_000_000
_LEAST_FOR_A_REREAD = 100_000
_MAY_SPREAD, _MUST_SPREAD = 300_000, 4_000_000


class Batch(NamedTuple):
    items: Sequence[Item]
    spread: bool = False
    """One large mesh, to be built by all workers together."""


def useful_workers(items: Sequence[Item]) -> int:
    """How many workers these segments could keep busy."""
    small = [item.work for item in items if item.triangles <= _MAY_SPREAD]
    large = sum(-(-item.triangles // _MAY_SPREAD) for item in items if item.triangles > _MAY_SPREAD)
    return max(1, large + min(len(small), -(-sum(small) // _LEAST_WORK)))


def batches(items: Sequence[Item], workers: Callable[[], int]) -> Iterator[Batch]:
    """Each batch takes a fixed share of the remaining work, so batches are few and workers end together."""
    left, start = sum(item.work for item in items), 0
    while start < len(items):
        count = workers()
        share = left // (2 * count)
        alone = min(max(share, _MAY_SPREAD), _MUST_SPREAD) if count > 1 else _MUST_SPREAD
        target = min(max(share, _LEAST_WORK), _MOST_WORK)
        end, work = start + 1, items[start].work
        spread = items[start].triangles > alone
        while not spread and end < len(items) and items[end].triangles <= alone:
            # Cutting within a source has it read twice.
            most = max(target, _LEAST_FOR_A_REREAD) if items[end].source is items[end - 1].source else target
            if work + items[end].work > most:
                break
            end, work = end + 1, work + items[end].work
        yield Batch(items[start:end], spread)
        left, start = left - work, end
