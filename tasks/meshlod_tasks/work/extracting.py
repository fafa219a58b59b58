"""On the workers: mesh blocks of a label volume, and store each block's pieces as soon as they are made."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from meshlod.errors import ClusterError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.sources.pieces.blocks import Block, mesh_box
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import open_store
from meshlod_tasks.output.workspace import Workspace


@dataclass(frozen=True, slots=True)
class MeshingOrders:
    """What every extraction task is told."""

    url: str
    """The folder of pieces."""
    meshing: MeshingOptions
    ids: tuple[int, ...]
    workspace: Workspace | None
    """The build's claim, if the pieces lie in a dataset."""
    mesher: int = MESHER_VERSION


def extract_blocks(
    orders: MeshingOrders, volume: Volume, blocks: Sequence[Block], retried: bool
) -> float | str:
    """The seconds that it took, or why the volume cannot be meshed."""
    if orders.mesher != MESHER_VERSION:
        raise ClusterError("the workers run another version of meshlod than this client")
    started, store = time.perf_counter(), open_store(orders.url)
    if orders.workspace:
        orders.workspace.check()
    for block in blocks:
        if not (retried and store.stat(block.name)):
            try:
                container = mesh_box(volume, block.box, orders.meshing, orders.ids)
            except InputError as error:
                return str(error)
            store.write(block.name, container)
    return time.perf_counter() - started
