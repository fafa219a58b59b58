"""The file that holds all pieces of one block: a header, a table of the pieces, and their bytes."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.meshing.options import Piece
from meshlod.sources.pieces.rows import PIECE, digest_of, scattered
from meshlod.storage import Entry, Store

_MAGIC = b"mlpiece1"
_HEADER = struct.Struct("<8sII")
"""The magic word with its version, the number of pieces, and the CRC-32 of their table."""
_FIRST_READ = 2**16


def pack_block(pieces: Sequence[Piece]) -> bytes:
    order = np.argsort(scattered(np.array([piece.id for piece in pieces], np.uint64)))
    ordered = [pieces[index] for index in order]
    rows, start = [], _HEADER.size + PIECE.itemsize * len(pieces)
    for piece in ordered:
        rows.append(
            (piece.id, start, len(piece.data), piece.triangles, piece.voxels, digest_of(piece.data), 0)
        )
        start += len(piece.data)
    table = np.array(rows, PIECE).tobytes()
    header = _HEADER.pack(_MAGIC, len(pieces), zlib.crc32(table))
    return b"".join([header, table, *(piece.data for piece in ordered)])


def block_rows(store: Store, entry: Entry) -> np.ndarray:
    """A `PIECE` row for each piece."""
    head = store.read_range(entry.name, 0, min(entry.size, _FIRST_READ))
    magic, count, checksum = _HEADER.unpack_from(head.ljust(_HEADER.size, b"\0"))
    end = _HEADER.size + PIECE.itemsize * count
    if magic != _MAGIC or end > entry.size:
        raise damaged_block(store, entry.name)
    table = head[_HEADER.size : end] if end <= len(head) else store.read_range(entry.name, _HEADER.size, end)
    rows = np.frombuffer(table, PIECE)
    if zlib.crc32(table) != checksum or end + int(rows["size"].sum(dtype=np.uint64)) != entry.size:
        raise damaged_block(store, entry.name)
    return rows


def damaged_block(store: Store, name: str) -> InputError:
    return InputError(f"{store.path(name)} is damaged: remove it, and its block is meshed again")
