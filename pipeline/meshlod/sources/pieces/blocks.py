"""Divide a label volume into blocks, and mesh one of them into a container of pieces."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.options import HALO, MESHER_VERSION, MeshingOptions, Piece
from meshlod.sources.pieces.container import pack_block
from meshlod.sources.pieces.rows import digest_of
from meshlod.sources.volumes.volume import Box, Triple, Volume

BLOCK_VOXELS = 128
"""The edge of a block. It decides where seams lie, so it is the same for every format and machine."""

BLOCKS = "blocks"
BLOCK_FILE = re.compile(rf"{BLOCKS}/([0-9]+)_([0-9]+)_([0-9]+)-[0-9a-f]{{16}}\.pieces")


class Block(NamedTuple):
    name: str
    """Its container. The name ends in a hash of the settings and of the stamps of all voxels that it
    reads, so a listing of the folder tells which blocks are up to date."""
    box: Box
    stamped: bool
    """False if the store cannot tell whether the block's voxels have changed."""


def plan_blocks(
    volume: Volume, meshing: MeshingOptions, ids: Sequence[int], generation: int = 0
) -> list[Block]:
    """The blocks that hold stored voxels, in Z-order so that neighbours share their chunks. Reads none."""
    stamps: defaultdict[tuple[int, ...], int] = defaultdict(int)
    filled: set[tuple[int, ...]] = set()
    unstamped: set[tuple[int, ...]] = set()
    for box, stamp in volume.stored():
        mark = digest_of(repr((_plain(box.low), _plain(box.high), stamp)).encode())
        filled.update(_blocks_touching(box, 0, volume.shape))
        for place in _blocks_touching(box, HALO, volume.shape):
            stamps[place] += mark
            if stamp is None:
                unstamped.add(place)
    # The affine is included because it is all that tells two crops or scales of one file apart.
    layout = _plain(volume.shape), volume.affine.tolist(), volume.layers, BLOCK_VOXELS
    settings = repr((MESHER_VERSION, layout, meshing.max_error, meshing.smooth, sorted(ids), generation))
    shared = digest_of(settings.encode())

    def block(place: tuple[int, ...]) -> Block:
        low = np.multiply(place, BLOCK_VOXELS)
        box = Box(_plain(low), _plain(np.minimum(low + BLOCK_VOXELS, volume.shape)))
        name = f"{BLOCKS}/{'_'.join(map(str, place))}-{(shared + stamps[place]) % 2**64:016x}.pieces"
        return Block(name, box, place not in unstamped)

    return [block(place) for place in sorted(filled, key=_z_order)]


def with_halo(boxes: Sequence[Box], shape: Triple) -> Box:
    """The part of the volume that meshing these boxes reads."""
    low, high = np.min([box.low for box in boxes], axis=0), np.max([box.high for box in boxes], axis=0)
    return Box(_plain(np.maximum(low - HALO, 0)), _plain(np.minimum(high + HALO, shape)))


def mesh_box(volume: Volume, box: Box, meshing: MeshingOptions, ids: Sequence[int]) -> bytes:
    """The container of one block. With no `ids`, every label but 0 is meshed."""
    from meshlod.geometry.meshing.block import mesh_block

    read = with_halo([box], volume.shape)
    before, after = HALO - np.subtract(box.low, read.low), HALO - np.subtract(read.high, box.high)
    wanted = np.array(sorted(ids), np.uint64) if ids else None
    pieces: list[Piece] = []
    for layer in range(volume.layers):
        labels = volume.read(read, layer)
        if labels.any():
            if before.any() or after.any():
                labels = np.pad(labels, np.column_stack([before, after]))
            pieces += mesh_block(labels, box.low, box.high, meshing, wanted, ((0, 0, 0), volume.shape))
    return pack_block(pieces)


def _blocks_touching(box: Box, margin: int, shape: Triple) -> "product[tuple[int, ...]]":
    spans = zip(box.low, box.high, shape, strict=True)
    ends = [(max(low - margin, 0), min(high + margin, size)) for low, high, size in spans]
    return product(
        *(range(low // BLOCK_VOXELS, -(-high // BLOCK_VOXELS) * (low < high)) for low, high in ends)
    )


def _z_order(place: tuple[int, ...]) -> int:
    # Reading binary digits as octal ones puts two zero bits between each pair.
    return sum(int(f"{index:b}", 8) << axis for axis, index in enumerate(place))


def _plain(values: Sequence[int] | np.ndarray) -> Triple:
    x, y, z = map(int, values)
    return x, y, z
