"""On the workers: take one block through a whole build in memory, to see what that costs."""

import math
import resource
import sys
import time
from typing import NamedTuple

import numpy as np
import psutil

from meshlod.config.settings import Settings
from meshlod.errors import InputError
from meshlod.sources.grouping.model import Grouping
from meshlod.sources.pieces.blocks import Block
from meshlod.sources.pieces.container import BlockTables
from meshlod.sources.pieces.gathering import Handful
from meshlod.sources.pieces.piece_sets import Frame, PieceSet
from meshlod.sources.pieces.renewing import BlockVoxels, renew_block
from meshlod.sources.pieces.rows import segments_of
from meshlod.sources.volumes.volume import Volume
from meshlod.storage.parcels import unwrap
from meshlod_tasks.work.packing import pack_handful
from meshlod_tasks.work.totals import Totals

_LISTED_BYTES, _RECORDED_BYTES = 60, 80
"""For each segment, in the shard's index and the properties; and in our own index and ledger."""


class BlockCost(NamedTuple):
    source: PieceSet
    voxels: int
    seconds: float
    piece_bytes: int
    dataset_bytes: int
    largest_triangles: int
    idle_memory: int
    peak_memory: int


def cost_of_block(
    volume: Volume, block: Block, grouping: Grouping, frame: Frame, settings: Settings
) -> BlockCost | str:
    """Or why the block cannot be read."""
    started, idle = time.process_time(), psutil.Process().memory_info().rss
    try:
        container = renew_block(
            BlockVoxels(volume, block.box), block, grouping, frame.meshing, None
        ).container
    except InputError as error:
        return str(error)
    assert container
    _, head, data = container
    tables, source = BlockTables(**unwrap(head)), PieceSet(volume.location, "", frame)
    rows = tables.pieces[tables.owned]
    rows["id"] = tables.objects
    # A small object is left out only if all of it is small, so one that fills its least share here is kept.
    rows = rows[
        (rows["triangles"] > 0)
        & (rows["voxels"] >= min(settings.volume.min_voxels, math.prod(block.box.shape)) / 8)
    ]
    pieces = [data[start : start + size] for start, size in rows[["start", "size"]].tolist()]
    built = 0
    if len(rows):
        table = pack_handful(
            source, Handful(segments_of(rows), rows, pieces), settings, Totals()
        ).table.rows.table
        built = int(table["data_size"].sum() + table["manifest_size"].sum()) + _LISTED_BYTES * len(table)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    sizes = (
        sum(map(len, container)) + _RECORDED_BYTES * len(rows),
        built,
        int(np.max(rows["triangles"], initial=0)),
    )
    return BlockCost(source, math.prod(block.box.shape), time.process_time() - started, *sizes, idle, peak)
