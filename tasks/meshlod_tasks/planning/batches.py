"""Cut the plan's segments and lots into tasks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.tiles import is_tiled
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.work.outcomes import Item, Unit

# In triangles, of which a worker builds about half a million a second.
LEAST_WORK, MOST_WORK = 25_000, 4_000_000
SMALL_WORK = 20_000
_LEAST_FOR_A_REREAD = 100_000
MAY_SPREAD, _MUST_SPREAD = 300_000, 4_000_000


class Batch(NamedTuple):
    items: Sequence[Unit]
    spread: bool = False
    """One large mesh, to be built by all workers together."""


def useful_workers(items: Sequence[Unit]) -> int:
    """How many workers these segments could keep busy."""
    small = [item.work for item in items if item.triangles <= MAY_SPREAD]
    large = sum(-(-item.triangles // MAY_SPREAD) for item in items if item.triangles > MAY_SPREAD)
    return max(1, large + min(len(small), -(-sum(small) // LEAST_WORK)))


def batches(items: Sequence[Unit], workers: Callable[[], int]) -> Iterator[Batch]:
    """Each batch takes a fixed share of the remaining work, so batches are few and workers end together."""
    left, start = sum(item.work for item in items), 0
    while start < len(items):
        count = workers()
        share = left // (2 * count)
        alone = min(max(share, MAY_SPREAD), _MUST_SPREAD) if count > 1 else _MUST_SPREAD
        target = min(max(share, LEAST_WORK), MOST_WORK)
        end, work = start + 1, items[start].work
        spread = _is_large(items[start], alone)
        while not spread and end < len(items) and not _is_large(items[end], alone):
            # Cutting within a file has it read twice.
            within = isinstance(items[end], Item) and items[end].source is items[end - 1].source
            most = max(target, _LEAST_FOR_A_REREAD) if within else target
            if work + items[end].work > most:
                break
            end, work = end + 1, work + items[end].work
        yield Batch(items[start:end], spread)
        left, start = left - work, end


def by_group(units: Sequence[Unit], layout: Layout) -> Iterator[list[Unit]]:
    """Batches for segments that need only be looked up."""
    groups: defaultdict[int, list[Unit]] = defaultdict(list)
    for unit in units:
        groups[layout.group_of(unit.id)].append(unit)
    return iter(groups.values())


def _is_large(unit: Unit, most: int) -> bool:
    tiled = isinstance(unit.source, PieceSet) and is_tiled(unit.source, unit.triangles)
    return unit.segments == 1 and (tiled or unit.triangles > most)
