"""Foresee what building some volumes will cost, by building a few of their blocks in memory."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import psutil

from meshlod.sources.pieces.blocks import with_halo
from meshlod_tasks.extracting.estimate import Forecast
from meshlod_tasks.extracting.volumes import Setup, VolumeWork
from meshlod_tasks.work.limits import memory_for
from meshlod_tasks.work.sampling import BlockCost, cost_of_block

_FEWEST_BLOCKS, _MOST_BLOCKS = 6, 32
_PLASTIC_STEP = 0.7548776662466927
"""Steps of this share fall evenly over a list, and keep to no period of its Z-order."""
_SHARD_BYTES = 256 * 2**20


def forecast(works: Sequence[VolumeWork], setup: Setup, workers: int | None) -> Forecast | None:
    """None if no block is to be meshed. A volume that cannot be read fails, as it would in the build."""
    blocks = [(work, block) for work in works for block in work.blocks]
    if not (missing := sum(len(work.missing) for work in works)):
        return None
    count = min(max(int(len(blocks) ** 0.3), _FEWEST_BLOCKS), _MOST_BLOCKS, len(blocks))
    places = (np.arange(count) + (0.5 + _PLASTIC_STEP * np.arange(count)) % 1) * len(blocks) / count
    sampled = (
        [blocks[place] for place in np.unique(places.astype(int)).tolist()] if count < len(blocks) else blocks
    )
    calls = [
        partial(
            cost_of_block,
            work.volume.part(with_halo([block.box], work.volume.shape)),
            block,
            work.objects.grouping,
            work.frame,
            setup.settings.for_workers(),
        )
        for work, block in sampled
    ]
    costs: list[BlockCost] = []
    problems: dict[str, str] = {}
    for (work, _), result in zip(sampled, setup.workers.spread("forecast", calls, "blocks"), strict=True):
        problems.setdefault(work.path, result) if isinstance(result, str) else costs.append(result)
    for path, problem in problems.items():
        setup.inputs.fail_whole(path, problem)
    if problems:
        return None

    scale = sum(np.prod(block.box.shape, dtype=float) for _, block in blocks) / sum(
        cost.voxels for cost in costs
    )
    seconds, dataset, pieces = (
        scale * sum(getattr(cost, name) for cost in costs)
        for name in ("seconds", "dataset_bytes", "piece_bytes")
    )
    # An object that fills much of a block is taken to run on through a row of them.
    largest = max(cost.largest_triangles for cost in costs) * len(blocks) ** (1 / 3)
    gathering = memory_for(costs[0].source, int(largest))
    worker = max(max(cost.peak_memory, cost.idle_memory + gathering) for cost in costs)
    workers = workers or setup.workers.cluster.size()
    return Forecast(
        blocks_sampled=len(costs),
        processor_seconds=float(seconds * missing / len(blocks)),
        workers=workers,
        worker_memory_bytes=worker,
        peak_memory_bytes=psutil.Process().memory_info().rss + workers * worker,
        dataset_bytes=int(dataset),
        scratch_bytes=int(pieces + min(dataset, 2 * workers * _SHARD_BYTES)),
    )
