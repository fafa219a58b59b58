"""Bring one block's container up to date, by meshing the sets of labels that it has no piece for."""

import hashlib
from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.options import HALO, BlockPieces, MeshingOptions
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.grouping.model import Grouping
from meshlod.sources.pieces.blocks import Block, with_halo
from meshlod.sources.pieces.container import (
    BlockTables,
    DamagedPieces,
    pack_container,
    read_pieces,
    read_tables,
)
from meshlod.sources.pieces.label_sets import LabelSets, VoxelRuns, label_sets
from meshlod.sources.pieces.rows import PIECE, digest_of
from meshlod.sources.volumes.volume import Box, Volume
from meshlod.storage import Entry, Store

_READING_ORDER = Sharding(minishard_bits=14)
"""Pieces lie in the order in which a large dataset's shards ask for them."""


class Renewal(NamedTuple):
    container: list[bytes] | None
    """None if the stored one serves as it is."""
    meshed: bool
    labels: np.ndarray


class BlockVoxels:
    """A block with its halo, read when first needed."""

    def __init__(self, volume: Volume, box: Box) -> None:
        self.volume, self.box = volume, box

    @cached_property
    def layers(self) -> list[np.ndarray]:
        box, read = self.box, with_halo([self.box], self.volume.shape)
        before, after = HALO - np.subtract(box.low, read.low), HALO - np.subtract(read.high, box.high)
        layers = [self.volume.read(read, layer) for layer in range(self.volume.layers)]
        margins = np.column_stack([before, after])
        return [np.pad(layer, margins) if margins.any() else layer for layer in layers if layer.any()]

    @cached_property
    def runs(self) -> list[VoxelRuns]:
        return list(map(VoxelRuns, self.layers))

    def labels(self) -> np.ndarray:
        each = [runs.labels() for runs in self.runs]
        return each[0] if len(each) == 1 else np.unique(np.concatenate([np.empty(0, np.uint64), *each]))

    def content(self) -> int:
        digest = hashlib.sha256()
        for layer in self.layers:
            digest.update(layer.dtype.str.encode() + layer.tobytes())
        return digest_of(digest.digest())


def renew_block(
    voxels: BlockVoxels,
    block: Block,
    grouping: Grouping,
    meshing: MeshingOptions,
    stored: tuple[Store, Entry] | None,
    thorough: bool = False,
) -> Renewal:
    """A `stored` container that is damaged is made anew. Only `thorough` checks the pieces that it keeps."""
    content = None if block.stamped else voxels.content()
    if stored:
        try:
            old, start = read_tables(*stored)
            if old.content == content:
                sets, objects, owned = label_sets(grouping.members(old.labels))
                same = np.array_equal(objects, old.objects) and np.array_equal(
                    sets.hashes[owned], old.sets[old.owned]
                )
                pieces = read_pieces(*stored, old, start) if thorough or not same else []
                if same:
                    return Renewal(None, False, old.labels)
                return _renewed(voxels, old, pieces, grouping, meshing)
        except DamagedPieces:
            pass
    nothing = np.empty(0, np.uint64)
    empty = BlockTables(voxels.labels(), np.empty(0, PIECE), nothing, nothing, nothing, content)
    return _renewed(voxels, empty, [], grouping, meshing)._replace(meshed=True)


def _renewed(
    voxels: BlockVoxels, old: BlockTables, pieces: list[bytes], grouping: Grouping, meshing: MeshingOptions
) -> Renewal:
    sets, objects, owned = label_sets(grouping.members(old.labels))
    missing = sets.where(~np.isin(sets.hashes, old.sets))
    # A piece that nothing needs now stays for a later choice of ids, unless its labels were regrouped.
    kept = np.flatnonzero(np.isin(old.sets, sets.hashes) | ~np.isin(old.pieces["id"], missing.members()))
    rows, data = np.zeros(len(missing.hashes), PIECE), [b""] * len(missing.hashes)
    rows["id"] = missing.least
    for at, made in _meshed(voxels, missing, meshing, len(old.labels)) if data else ():
        rows["voxels"][at], rows["triangles"][at], rows["size"][at] = made.voxels, made.triangles, made.sizes
        for row, (start, end) in zip(at.tolist(), pairwise([0, *made.sizes.cumsum().tolist()]), strict=True):
            data[row] = made.data[start:end]
    rows["digest"] = np.fromiter(map(digest_of, data), np.uint64, len(data))

    rows, hashes = np.concatenate([old.pieces[kept], rows]), np.concatenate([old.sets[kept], missing.hashes])
    data = [*(pieces[row] for row in kept.tolist()), *data]
    order = np.lexsort((hashes, _READING_ORDER.minishards(rows["id"])))
    rows, hashes = rows[order], hashes[order]
    rows["start"] = rows["size"].cumsum(dtype=np.uint64) - rows["size"]
    by_hash = np.argsort(hashes)
    owned = by_hash[hashes[by_hash].searchsorted(sets.hashes[owned])].astype(np.uint32)
    tables = BlockTables(old.labels, rows, hashes, objects, owned, old.content)
    container = pack_container(tables, b"".join([data[row] for row in order.tolist()]))
    return Renewal(container, len(missing.hashes) > 0, old.labels)


def _meshed(
    voxels: BlockVoxels, sets: LabelSets, meshing: MeshingOptions, labels: int
) -> Iterator[tuple[np.ndarray, BlockPieces]]:
    """Pieces, each with the row of its set. `labels` is how many the block has."""
    from meshlod.geometry.meshing.meshers import mesh_labels

    def mesh(array: np.ndarray, wanted: np.ndarray | None) -> BlockPieces:
        return mesh_labels(array, *voxels.box, meshing, wanted, ((0, 0, 0), voxels.volume.shape))

    single, overlapping = sets.counts == 1, len(voxels.layers) > 1
    direct = single & (overlapping or single.all())
    if direct.any():
        rows = np.flatnonzero(direct)[np.argsort(sets.least[direct])]
        wanted = sets.least[rows]
        for layer in voxels.layers:
            made = mesh(layer, None if len(wanted) == labels else wanted)
            yield rows[wanted.searchsorted(made.ids)], made
    if len(rest := np.flatnonzero(~direct)):
        # Where a volume's layers overlap, so may sets that share no label.
        for run in np.arange(len(rest))[:, None] if overlapping else sets.where(rest).disjoint_runs():
            made = mesh(
                reduce(np.maximum, (runs.painted(sets.where(rest[run])) for runs in voxels.runs)), None
            )
            yield rest[run][made.ids.astype(np.int64) - 1], made
