"""Divide a label volume into blocks, and name each one's container after what it is made from."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from meshlod.geometry.meshing.options import HALO
from meshlod.sources.pieces.piece_sets import Frame
from meshlod.sources.pieces.rows import digest_of
from meshlod.sources.volumes.volume import Box, Triple, Volume
from meshlod.storage import Entry, Store

BLOCK_VOXELS = 128
"""The edge of a block. It decides where seams lie, so it is the same for every format and machine."""

BLOCKS = "blocks"
_BLOCK_FILE = re.compile(rf"{BLOCKS}/([0-9]+)_([0-9]+)_([0-9]+)-[0-9a-f]{{16}}\.pieces")


class Block(NamedTuple):
    name: str
    """Its container. The name ends in a hash of the settings and of the stamps of all voxels that it
    reads, so a listing of the folder tells which blocks are up to date."""
    box: Box
    stamped: bool
    """False if the store cannot tell whether the block's voxels have changed."""


class Inventory(NamedTuple):
    """What a volume stores, from its listing alone."""

    stamps: dict[tuple[int, ...], int]
    """By place in Z-order, for each block that holds stored voxels, a sum over the chunks that it reads."""
    unstamped: set[tuple[int, ...]]
    chunks: np.ndarray
    """A hash of each stored chunk's first voxel, ascending. Empty for a volume that is not in chunks."""

    @staticmethod
    def of(volume: Volume) -> "Inventory":
        stamps: defaultdict[tuple[int, ...], int] = defaultdict(int)
        filled: set[tuple[int, ...]] = set()
        unstamped: set[tuple[int, ...]] = set()
        chunks = []
        for box, stamp in volume.stored():
            low = _plain(box.low)
            mark = digest_of(repr((low, _plain(box.high), stamp)).encode())
            chunks.append((low[0] + low[1] * 0x9E3779B97F4A7C15 + low[2] * 0xC2B2AE3D27D4EB4F) % 2**64)
            filled.update(_blocks_touching(box, 0, volume.shape))
            for place in _blocks_touching(box, HALO, volume.shape):
                stamps[place] += mark
                if stamp is None:
                    unstamped.add(place)
        ordered = {place: stamps[place] for place in sorted(filled, key=z_order)}
        return Inventory(ordered, unstamped, np.sort(np.array(chunks if volume.chunk else [], np.uint64)))

    def blocks(self, volume: Volume, frame: Frame, salt: tuple[object, ...]) -> list[Block]:
        """In Z-order, so that neighbours share their chunks. Another `salt` gives other names."""
        # The affine is included because it is all that tells two crops or scales of one file apart.
        layout = _plain(volume.shape), volume.affine.tolist(), volume.layers, BLOCK_VOXELS
        meshing = frame.meshing
        shared = digest_of(repr((frame.mesher, layout, meshing.max_error, meshing.smooth, *salt)).encode())

        def block(place: tuple[int, ...], stamp: int) -> Block:
            low = _plain([index * BLOCK_VOXELS for index in place])
            high = _plain([min(at + BLOCK_VOXELS, size) for at, size in zip(low, volume.shape, strict=True)])
            name = f"{BLOCKS}/{'_'.join(map(str, place))}-{(shared + stamp) % 2**64:016x}.pieces"
            return Block(name, Box(low, high), place not in self.unstamped)

        return [block(*pair) for pair in self.stamps.items()]


def stored_blocks(store: Store) -> dict[str, Entry]:
    """The containers in a folder of pieces, by name and in its order."""
    return {entry.name: entry for entry in sorted(store.entries(BLOCKS)) if _BLOCK_FILE.fullmatch(entry.name)}


def place_of(container: str) -> Triple:
    """Which block a container holds, counted in blocks."""
    match = _BLOCK_FILE.fullmatch(container)
    assert match
    return int(match[1]), int(match[2]), int(match[3])


def with_halo(boxes: Sequence[Box], shape: Triple) -> Box:
    """The part of the volume that meshing these boxes reads."""
    low, high = np.min([box.low for box in boxes], axis=0), np.max([box.high for box in boxes], axis=0)
    return Box(_plain(np.maximum(low - HALO, 0)), _plain(np.minimum(high + HALO, shape)))


def _blocks_touching(box: Box, margin: int, shape: Triple) -> "product[tuple[int, ...]]":
    spans = zip(box.low, box.high, shape, strict=True)
    ends = [(max(low - margin, 0), min(high + margin, size)) for low, high, size in spans]
    return product(
        *(range(low // BLOCK_VOXELS, -(-high // BLOCK_VOXELS) * (low < high)) for low, high in ends)
    )


def z_order(place: tuple[int, ...]) -> int:
    # Reading binary digits as octal ones puts two zero bits between each pair.
    return sum(int(f"{index:b}", 8) << axis for axis, index in enumerate(place))


def _plain(values: Sequence[int] | np.ndarray) -> Triple:
    x, y, z = map(int, values)
    return x, y, z
