"""The file that holds all pieces of one block: a header, the tables, and the pieces' bytes.

A piece is the surface of a set of the block's labels. The tables say which object has which piece, so
objects can be renamed, or share a piece, without any meshing.
"""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.pieces.rows import PIECE, digest_of
from meshlod.storage import Entry, Store
from meshlod.storage.parcels import unwrap, wrap

_MAGIC, _FIRST_MAGIC = b"mlpiece2", b"mlpiece1"
_HEADER = struct.Struct("<8sII")
"""The magic word with its version, the tables' size and their CRC-32. Version 1 has one table of `PIECE`
rows, and counts rows in place of bytes."""
_FIRST_READ = 2**16


class DamagedPieces(InputError):
    """A file that we stored is gone, or is not as we wrote it."""


class BlockTables(NamedTuple):
    labels: np.ndarray
    """Those that the block reads, its halo included. Sorted, and without 0."""
    pieces: np.ndarray
    """`PIECE` rows, whose `id` is the least label of the set and whose `start` counts from the first piece.
    A set that has voxels only in the halo has a row with no voxels."""
    sets: np.ndarray
    """For each piece, the hash of its set of labels."""
    objects: np.ndarray
    owned: np.ndarray
    """For each of `objects`, the row of its piece."""
    content: int | None = None
    """A hash of the voxels, where no stamp vouches for them."""


def pack_container(tables: BlockTables, data: bytes) -> list[bytes]:
    head = wrap(tables._asdict())
    return [_HEADER.pack(_MAGIC, len(head), zlib.crc32(head)), head, data]


def read_tables(store: Store, entry: Entry) -> tuple[BlockTables, int]:
    """A container's tables, and where its pieces begin. Those of version 1 list no labels or sets."""
    head = store.read_range(entry.name, 0, min(entry.size, _FIRST_READ)) if entry.size else b""
    magic, length, checksum = _HEADER.unpack_from(head.ljust(_HEADER.size, b"\0"))
    end = _HEADER.size + length * (PIECE.itemsize if magic == _FIRST_MAGIC else 1)
    if magic not in (_MAGIC, _FIRST_MAGIC) or end > entry.size:
        raise damaged(store, entry.name)
    raw = head[_HEADER.size : end] if end <= len(head) else store.read_range(entry.name, _HEADER.size, end)
    if zlib.crc32(raw) != checksum:
        raise damaged(store, entry.name)
    if magic == _MAGIC:
        tables = BlockTables(**unwrap(raw))
    else:
        pieces, nothing = np.frombuffer(raw, PIECE).copy(), np.empty(0, np.uint64)
        pieces["start"] -= end
        tables = BlockTables(nothing, pieces, nothing, pieces["id"], np.arange(length))
    if end + int(tables.pieces["size"].sum(dtype=np.uint64)) != entry.size:
        raise damaged(store, entry.name)
    return tables, end


def read_pieces(store: Store, entry: Entry, tables: BlockTables, start: int) -> list[bytes]:
    """The bytes of every piece, checked."""
    data = store.read_range(entry.name, start, entry.size) if entry.size > start else b""
    rows = tables.pieces[["start", "size", "digest"]].tolist()
    pieces = [data[at : at + size] for at, size, _ in rows]
    if any(digest_of(piece) != row[2] for piece, row in zip(pieces, rows, strict=True)):
        raise damaged(store, entry.name)
    return pieces


def block_rows(store: Store, entry: Entry) -> np.ndarray:
    """A `PIECE` row for each object that has voxels in the block."""
    tables, start = read_tables(store, entry)
    rows = tables.pieces[tables.owned]
    rows["id"] = tables.objects
    rows["start"] += start
    return rows[rows["voxels"] > 0]


def damaged(store: Store, name: str) -> DamagedPieces:
    return DamagedPieces(f"{store.path(name)} is damaged or gone")
