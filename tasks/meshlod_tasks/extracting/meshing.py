"""Have the workers bring the blocks of some volumes up to date."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from meshlod.geometry.meshing.meshers import follows_smooth_shape
from meshlod.sources.grouping.census import LabelCensus
from meshlod.sources.pieces.blocks import Block, with_halo
from meshlod.sources.volumes import cache
from meshlod.sources.volumes.scheduling import group_blocks
from meshlod_tasks.clusters.task import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.extracting.volumes import VolumeWork
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.extracting import Extracted, MeshingOrders, extract_blocks
from meshlod_tasks.work.limits import BLOCK_MEMORY

_MOST_BLOCKS_A_TASK = 64
_WORK_OF_MESHING = 20
"""As many blocks can be checked in the time that it takes to mesh one."""


@dataclass(eq=False)
class Assignment:
    """Blocks of one volume, and what became of them."""

    work: VolumeWork
    blocks: Sequence[Block]
    census: LabelCensus = field(default_factory=LabelCensus)
    seconds: float = 0.0
    problem: str | None = None

    def weight(self, blocks: Sequence[Block]) -> int:
        return sum(
            1 if block.stamped and block.name in self.work.present else _WORK_OF_MESHING for block in blocks
        )


def mesher_kernels(work: VolumeWork) -> str:
    return "smooth" if follows_smooth_shape(work.frame.meshing) else "compact"


def mesh_blocks(
    assignments: Sequence[Assignment],
    workers: Workers,
    workspace: Workspace | None,
    thorough: bool,
    anew: bool = False,
) -> None:
    """A volume's tasks end at the first block that cannot be meshed."""
    count, weight = (
        sum(len(one.blocks) for one in assignments),
        sum(one.weight(one.blocks) for one in assignments),
    )
    if not count:
        return

    def done(one: Assignment, blocks: Sequence[Block], result: Extracted) -> None:
        one.work.meshed += result.meshed
        one.seconds += result.seconds
        one.census += result.census
        one.problem = one.problem or result.problem
        workers.progress.advance(len(blocks), one.weight(blocks))

    def task(one: Assignment, orders: MeshingOrders, blocks: Sequence[Block]) -> Task:
        volume = one.work.volume
        part = volume.part(with_halo([block.box for block in blocks], volume.shape))
        killed = (
            f"the block at {blocks[0].box.low} killed its worker each time; lack of memory is the usual cause"
        )
        return Task(
            "extract",
            partial(extract_blocks, orders, part, blocks),
            done=partial(done, one, blocks),
            fatal=partial(done, one, blocks, Extracted(0, 0.0, LabelCensus(), killed)),
            split=lambda: [task(one, orders, subset) for subset in subdivide(blocks)],
            memory=BLOCK_MEMORY + volume.reading_bytes,
        )

    def tasks() -> Iterator[Task]:
        left = weight
        for one in assignments:
            work = one.work
            orders = MeshingOrders(
                work.storage.pieces.url, work.frame.meshing, work.objects.grouping, workspace
            )
            for blocks in _batches(one, lambda: left // (4 * workers.cluster.size()), workers.cluster.size()):  # noqa: B023
                left -= one.weight(blocks)
                yield task(one, replace(orders, thorough=thorough, anew=anew), blocks)

    what = assignments[0].work.path if len(assignments) == 1 else counted(len(assignments), "volume")
    verb = "Meshing" if weight == _WORK_OF_MESHING * count else "Updating"
    workers.progress.note(f"{verb} {counted(count, 'block')} of {what}.")
    with workers.stage("extract", count, "blocks", weight) as dispatcher:
        dispatcher.run(tasks(), count)
    workers.everywhere(cache.forget)


def _batches(one: Assignment, share: Callable[[], int], workers: int) -> Iterator[list[Block]]:
    """Batches of neighbouring blocks. They shrink towards the end, so that workers finish together."""
    batch: list[Block] = []
    weight = 0
    for numbers in group_blocks(one.work.volume, [block.box for block in one.blocks], 1, workers):
        together = [one.blocks[number] for number in numbers]
        if batch and (weight + one.weight(together) > share() or len(batch) >= _MOST_BLOCKS_A_TASK):
            yield batch
            batch, weight = [], 0
        if one.problem:
            return
        batch, weight = batch + together, weight + one.weight(together)
    if batch:
        yield batch
