"""On the workers: bring blocks of a label volume up to date, and store each one as soon as it is."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from meshlod.errors import ClusterError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.sources.grouping.census import LabelCensus
from meshlod.sources.grouping.model import Grouping
from meshlod.sources.pieces.blocks import Block
from meshlod.sources.pieces.renewing import BlockVoxels, renew_block
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import open_store
from meshlod_tasks.output.workspace import Workspace


@dataclass(frozen=True, slots=True)
class MeshingOrders:
    """What every extraction task of one volume is told."""

    url: str
    """The folder of pieces."""
    meshing: MeshingOptions
    grouping: Grouping
    workspace: Workspace | None
    """The build's claim, if the pieces lie in a dataset."""
    thorough: bool = False
    """Check every stored piece, and not only the tables."""
    anew: bool = False
    """Use no stored piece."""
    mesher: int = MESHER_VERSION


class Extracted(NamedTuple):
    meshed: int
    seconds: float
    census: LabelCensus
    problem: str | None = None
    """Why the volume cannot be meshed."""


def extract_blocks(orders: MeshingOrders, volume: Volume, blocks: Sequence[Block]) -> Extracted:
    if orders.mesher != MESHER_VERSION:
        raise ClusterError("the workers run another version of meshlod than this client")
    started, store, meshed, census = time.perf_counter(), open_store(orders.url), 0, LabelCensus()
    if orders.workspace:
        orders.workspace.check()
    for block in blocks:
        entry = None if orders.anew else store.stat(block.name)
        stored = (store, entry) if entry else None
        try:
            voxels = BlockVoxels(volume, block.box)
            renewal = renew_block(voxels, block, orders.grouping, orders.meshing, stored, orders.thorough)
        except InputError as error:
            return Extracted(meshed, time.perf_counter() - started, census, str(error))
        if renewal.container:
            store.write(block.name, renewal.container)
        meshed += renewal.meshed
        census += orders.grouping.census(renewal.labels)
    return Extracted(meshed, time.perf_counter() - started, census)
