"""Have the workers compare a dataset with the blocks of a label volume, and add up what they find."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import InputError
from meshlod.sources.volumes.volume import Box, Volume, triple
from meshlod.verify.voxels import Tally, Yardstick
from meshlod_tasks.checking import on_workers
from meshlod_tasks.checking.blocks import boxes_to_read, widened
from meshlod_tasks.clusters.dispatch import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.frames import error_in_voxels, voxels_to_nanometres
from meshlod_tasks.work.outcomes import KILLER

_MOST_BLOCKS_A_TASK = 16


def yardstick_of(volume: Volume, settings: Settings) -> Yardstick:
    allowed = np.array(error_in_voxels(volume, settings))
    return Yardstick(voxels_to_nanometres(volume, settings), allowed)


def tally_volume(
    url: str, volume: Volume, yardstick: Yardstick, chosen: Collection[int] | None, workers: Workers
) -> dict[int, Tally]:
    """By label. Raises InputError if a block cannot be read, since any label may reach into it."""
    blocks, problems = boxes_to_read(volume, yardstick.margin), []
    tallies: defaultdict[int, Tally] = defaultdict(Tally)

    def done(boxes: Sequence[Box], result: list[tuple[int, Tally]] | str) -> None:
        if isinstance(result, str):
            problems.append(result)
        else:
            for label, tally in result:
                tallies[label].add(tally)
        workers.progress.advance(len(boxes))

    def task(boxes: Sequence[Box]) -> Task:
        span = Box(triple(np.min(boxes, axis=(0, 1))), triple(np.max(boxes, axis=(0, 1))))
        part = volume.part(widened(span, yardstick.margin, volume))
        return Task(
            "verify",
            partial(on_workers.tally_blocks, url, part, boxes, yardstick, chosen),
            done=partial(done, boxes),
            fatal=partial(done, boxes, f"the block at {boxes[0].low}: {KILLER}"),
            split=lambda: [task(subset) for subset in subdivide(boxes)],
        )

    if not blocks:
        raise InputError("the volume stores no voxels: all its chunks are missing")
    step = min(max(len(blocks) // (8 * workers.cluster.size()), 1), _MOST_BLOCKS_A_TASK)
    with workers.stage("verify", len(blocks), "blocks") as dispatcher:
        tasks = (task(blocks[at : at + step]) for at in range(0, len(blocks), step) if not problems)
        dispatcher.run(tasks, len(blocks))
    if problems:
        raise InputError(min(problems))
    return tallies
