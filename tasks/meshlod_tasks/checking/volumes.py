"""Have the workers compare a dataset with the blocks of a label volume, and add up what they find."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.scheduling import group_blocks
from meshlod.sources.volumes.volume import Box, triple
from meshlod.verify.tallies import TALLY, summed
from meshlod_tasks.checking import on_workers
from meshlod_tasks.checking.blocks import boxes_to_read, widened
from meshlod_tasks.checking.segments import SegmentRoll
from meshlod_tasks.checking.sources import SourceVolume
from meshlod_tasks.clusters.task import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.work.outcomes import KILLER

_MOST_BLOCKS_A_TASK = 4
_COUNT = np.dtype([("id", "<u8"), ("voxels", "<u8")])


class Tallied(NamedTuple):
    present: np.ndarray
    """The ids of the volume's objects that the dataset has."""
    absent: np.ndarray
    """`id` and `voxels` of the others."""


def tally_volume(
    url: str, source: SourceVolume, roll: SegmentRoll, tallies: np.ndarray, workers: Workers
) -> Tallied:
    """Adds to `tallies`, which has a `TALLY` row for each segment of the `roll`.

    Raises InputError if a block cannot be read, since any label may reach into it.
    """
    (volume, grouping, yardstick), problems = source, list[str]()
    if not (blocks := boxes_to_read(volume, yardstick.margin)) and not source.may_be_empty:
        raise InputError("the volume stores no voxels: all its chunks are missing")
    chosen = None if roll.chosen.all() else roll.ids[roll.chosen]
    seen, absent = np.zeros(len(roll.ids), bool), [np.empty(0, _COUNT)]

    def done(boxes: Sequence[Box], rows: np.ndarray | str) -> None:
        if isinstance(rows, str):
            problems.append(rows)
        else:
            present, places = roll.find(rows["id"])
            tallies[places] = summed(np.concatenate([tallies[places[seen[places]]], rows[present]]))
            seen[places] = True
            absent.append(rows[~present][["id", "voxels"]].astype(_COUNT))
        workers.progress.advance(len(boxes))

    def task(boxes: Sequence[Box]) -> Task:
        span = Box(triple(np.min(boxes, axis=(0, 1))), triple(np.max(boxes, axis=(0, 1))))
        part = volume.part(widened(span, yardstick.margin, volume))
        return Task(
            "verify",
            partial(on_workers.tally_blocks, url, part, grouping, boxes, yardstick, chosen),
            done=partial(done, boxes),
            fatal=partial(done, boxes, f"the block at {boxes[0].low}: {KILLER}"),
            split=lambda: [task(subset) for subset in subdivide(boxes)],
        )

    step = min(max(len(blocks) // (8 * workers.cluster.size()), 1), _MOST_BLOCKS_A_TASK)
    groups = group_blocks(volume, blocks, step, workers.cluster.size())
    with workers.stage("verify", len(blocks), "blocks") as dispatcher:
        dispatcher.run((task([blocks[at] for at in group]) for group in groups if not problems), len(blocks))
    if problems:
        raise InputError(min(problems))
    return Tallied(roll.ids[seen], _totals(np.concatenate(absent)))


def empty_tallies(roll: SegmentRoll) -> np.ndarray:
    return np.zeros(len(roll.ids), TALLY)


def _totals(counts: np.ndarray) -> np.ndarray:
    ids, which = np.unique(counts["id"], return_inverse=True)
    totals = np.zeros(len(ids), _COUNT)
    totals["id"] = ids
    np.add.at(totals["voxels"], which, counts["voxels"])
    return totals
