"""Which blocks one task should read, so that no chunk is decoded for many tasks."""

from collections.abc import Sequence

from meshlod.sources.volumes.tiles import MARGIN, PITCH
from meshlod.sources.volumes.volume import Box, Volume

_CHUNKS_ACROSS = 2
"""Halos reach one chunk further, so a task that spanned a single chunk would decode mostly others'."""


def is_wide(chunk: Sequence[int]) -> bool:
    return max(chunk) >= 2 * PITCH


def group_blocks(volume: Volume, boxes: Sequence[Box], most: int, workers: int = 1) -> list[list[int]]:
    """For each task, the numbers of its boxes, which keep their order. A task has at most `most`.

    Chunks that are wider than a block are the exception: blocks that share them stay together however
    many they are, unless that would leave some of the `workers` with nothing to do.
    """
    chunk = volume.chunk or (1, 1, 1)
    wide = [is_wide([min(edge, size)]) for edge, size in zip(chunk, volume.shape, strict=True)]
    if not any(wide):
        return _runs(range(len(boxes)), most)
    sharing: dict[tuple[int, ...], list[int]] = {}
    for number, box in enumerate(boxes):
        key = [
            (min(box.high[axis] + MARGIN, volume.shape[axis]) - 1 - volume.chunk_origin[axis])
            // (chunk[axis] * _CHUNKS_ACROSS)
            if wide[axis]
            else box.low[axis]
            for axis in range(3)
        ]
        sharing.setdefault(tuple(key), []).append(number)
    tasks: list[list[int]] = []
    for numbers in sharing.values():
        if tasks and len(tasks[-1]) + len(numbers) <= most:
            tasks[-1] += numbers
        else:
            tasks.append(numbers)
    shares = workers // max(len(tasks), 1) or 1
    return [run for task in tasks for run in _runs(task, max(-(-len(task) // shares), most))]


def _runs(numbers: Sequence[int], length: int) -> list[list[int]]:
    return [list(numbers[start : start + length]) for start in range(0, len(numbers), length)]
