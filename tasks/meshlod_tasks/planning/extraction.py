"""The first stage for a label volume: have the workers mesh each block whose pieces are not yet stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import InputError
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.sources.pieces.blocks import BLOCK_FILE, BLOCKS, Block, plan_blocks, with_halo
from meshlod.sources.pieces.extraction import Frame, composed, longest_radius
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Entry, Store
from meshlod_tasks.clusters.dispatch import Task, subdivide
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.extracting import MeshingOrders, extract_blocks

_MOST_BLOCKS_A_TASK = 64


@dataclass(frozen=True)
class BlockPlan:
    volume: Volume
    frame: Frame
    ids: tuple[int, ...]
    store: Store
    """The folder of pieces."""
    blocks: list[Block]

    def due(self, blocks: Sequence[Block]) -> list[Block]:
        """Those of `blocks` that must be meshed."""
        stored = {entry.name for entry in stored_blocks(self.store)}
        missing = [block for block in blocks if block.name not in stored]
        # Without stamps, only an unfinished run is trusted to have seen the voxels as they are now.
        return missing or [block for block in blocks if not block.stamped]

    def remove_outdated(self) -> None:
        current = {block.name for block in self.blocks}
        self.store.delete([entry.name for entry in stored_blocks(self.store) if entry.name not in current])


def plan_extraction(volume: Volume, settings: Settings, store: Store, generation: int = 0) -> BlockPlan:
    """Divide a volume into blocks, without reading any voxels."""
    affine = tuple(np.asarray(volume.affine, np.float64).reshape(12).tolist())
    frame = Frame(affine, volume.unit, meshing_options(volume, settings), volume.space, volume.axes)
    ids = tuple(sorted(set(settings.volume.ids)))
    if not (blocks := plan_blocks(volume, frame.meshing, ids, generation)):
        raise InputError("the volume stores no voxels: all its chunks are missing")
    return BlockPlan(volume, frame, ids, store, blocks)


def meshing_options(volume: Volume, settings: Settings) -> MeshingOptions:
    """The mesher's options, with `max_error` turned into a number of voxels along each axis."""
    if (length := settings.pyramid.max_error_nm) is None:
        x = y = z = settings.pyramid.max_error_voxels or 1.0
    else:
        matrix = voxels_to_nanometres(volume, settings)
        radii = length / np.sqrt((matrix[:, :3] ** 2).sum(axis=0))
        x, y, z = (radii * min(length / longest_radius(matrix, radii), 1.0)).tolist()
    return MeshingOptions((x, y, z), settings.volume.smooth)


def voxels_to_nanometres(volume: Volume, settings: Settings) -> np.ndarray:
    """The 3x4 affine from a volume's index space to where its meshes lie."""
    return composed(settings.placement.matrix(volume.unit), np.asarray(volume.affine, np.float64))


def stored_blocks(store: Store) -> list[Entry]:
    return sorted(entry for entry in store.entries(BLOCKS) if BLOCK_FILE.fullmatch(entry.name))


def run_extraction(
    plan: BlockPlan, due: Sequence[Block], workers: Workers, workspace: Workspace | None
) -> float:
    """Returns the workers' seconds. Raises InputError at the first block that cannot be meshed."""
    if not due:
        return 0.0
    plan.store.delete([block.name for block in due if not block.stamped])
    orders, progress = (
        MeshingOrders(plan.store.url, plan.frame.meshing, plan.ids, workspace),
        workers.progress,
    )
    seconds: list[float] = []
    problems: list[str] = []

    def done(blocks: Sequence[Block], result: float | str) -> None:
        problems.append(result) if isinstance(result, str) else seconds.append(result)
        progress.advance(len(blocks), len(blocks), 0)

    def task(blocks: Sequence[Block], retried: bool = False) -> Task:
        part = plan.volume.part(with_halo([block.box for block in blocks], plan.volume.shape))
        killed = (
            f"the block at {blocks[0].box.low} killed its worker each time; lack of memory is the usual cause"
        )
        return Task(
            "extract",
            partial(extract_blocks, orders, part, blocks, retried),
            done=partial(done, blocks),
            fatal=partial(done, blocks, killed),
            split=lambda: [task(subset, retried=True) for subset in subdivide(blocks)],
        )

    if isinstance(workers.cluster, LocalCluster):
        workers.cluster.also_warm("meshlod.geometry.meshing.warm:warm_up")
    progress.note(f"Meshing {counted(len(due), 'block')} of {plan.volume.location}.")
    progress.begin(len(due), len(due), 0, "blocks")
    try:
        batches = _batches(due, workers.cluster.size, stop=lambda: bool(problems))
        workers.dispatcher.run(map(task, batches), len(due))
    finally:
        progress.end()
    if problems:
        raise InputError(problems[0])
    return sum(seconds)


def _batches(
    blocks: Sequence[Block], workers: Callable[[], int], stop: Callable[[], bool]
) -> Iterator[Sequence[Block]]:
    """Batches of neighbouring blocks. They shrink towards the end, so that workers finish together."""
    start = 0
    while start < len(blocks) and not stop():
        count = min(max((len(blocks) - start) // (4 * workers()), 1), _MOST_BLOCKS_A_TASK)
        yield blocks[start : start + count]
        start += count
