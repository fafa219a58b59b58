"""Turn the containers' tables from by-block to by-id, in two rounds that each fit in a worker's memory.

The first round joins the tables of some containers into a sheaf, sorted by a hash of the ids. The second
takes one range of that hash from every sheaf, and writes it as a bin: a row for each segment, and then the
rows of their pieces. Both rounds go through the store, so a killed run resumes.
"""

import struct
from collections.abc import Sequence

import numpy as np

from meshlod.parsing.fetch import for_each
from meshlod.sources.pieces import frags
from meshlod.sources.pieces.container import block_rows
from meshlod.sources.pieces.rows import PIECE, scattered
from meshlod.storage import Entry, Store

CONTAINERS_A_SHEAF = 2048
BIN_BYTES = 2**27
_HASH_BITS = 14
"""A sheaf tells where each value of the hash's highest bits begins, which bounds the number of bins."""

SEGMENT = np.dtype(
    [(name, "<u8") for name in ("id", "first", "pieces", "size", "triangles", "voxels", "digest")]
)
"""`first` is the place of its first piece's row in the bin, in bytes. The rest sum over its pieces."""

_HEADER = struct.Struct("<QQ")
"""The width of a container's name in the rows, and the number of segments (0 in a sheaf)."""
_SHEAF_ROWS_AT = _HEADER.size + 8 * (2**_HASH_BITS + 1)


def row_type(name_width: int) -> np.dtype:
    """A piece's row together with the name of its container."""
    return np.dtype([*PIECE.descr, ("container", f"S{name_width}")])


def write_sheaf(containers: Store, entries: Sequence[Entry], index: Store, name: str) -> Entry:
    def rows_of(entry: Entry) -> np.ndarray:
        return (frags.frags_rows if entry.name.endswith(frags.SUFFIX) else block_rows)(containers, entry)

    tables = for_each(containers, rows_of, entries)
    names = np.array([entry.name.encode(errors="surrogateescape") for entry in entries])
    pieces = np.concatenate(tables)
    rows = np.empty(len(pieces), row_type(names.itemsize))
    for column in PIECE.names or ():
        rows[column] = pieces[column]
    rows["container"] = names.repeat([len(table) for table in tables])
    keys = scattered(rows["id"]) >> np.uint64(64 - _HASH_BITS)
    order = np.argsort(keys, kind="stable")
    starts = np.searchsorted(keys[order], np.arange(2**_HASH_BITS + 1, dtype=np.uint64)).astype("<u8")
    return index.write(name, [_HEADER.pack(names.itemsize, 0), starts.tobytes(), rows[order].tobytes()])


def count_bins(sheaves: Sequence[Entry]) -> int:
    size = sum(sheaf.size - _SHEAF_ROWS_AT for sheaf in sheaves)
    return 2 ** min((size // BIN_BYTES).bit_length(), _HASH_BITS)


def write_bin(index: Store, sheaves: Sequence[str], number: int, count: int, name: str) -> None:
    first, last = (edge * 2**_HASH_BITS // count for edge in (number, number + 1))

    def rows_of(sheaf: str) -> np.ndarray:
        head = index.read_range(sheaf, 0, _HEADER.size + 8 * (last + 1))
        kind, starts = row_type(_HEADER.unpack_from(head)[0]), np.frombuffer(head, "<u8", offset=_HEADER.size)
        start, end = (_SHEAF_ROWS_AT + kind.itemsize * int(starts[edge]) for edge in (first, last))
        return np.frombuffer(index.read_range(sheaf, start, end) if end > start else b"", kind)

    tables = for_each(index, rows_of, sheaves)
    width = max(table.dtype["container"].itemsize for table in tables)
    rows = np.concatenate([table.astype(row_type(width)) for table in tables])
    # Stable, so that each segment's pieces stay in the order of their containers.
    rows = rows[np.argsort(rows["id"], kind="stable")]
    ids, starts, counts = np.unique(rows["id"], return_index=True, return_counts=True)
    segments = np.zeros(len(ids), SEGMENT)
    segments["id"], segments["pieces"] = ids, counts
    segments["first"] = _HEADER.size + segments.nbytes + rows.itemsize * starts
    for column in ("size", "triangles", "voxels", "digest") if len(ids) else ():
        segments[column] = np.add.reduceat(rows[column].astype(np.uint64), starts)
    index.write(name, [_HEADER.pack(width, len(ids)), segments.tobytes(), rows.tobytes()])


def read_bin(index: Store, name: str) -> tuple[int, np.ndarray]:
    """The width of the names in a bin's rows, and its `SEGMENT` rows."""
    width, count = _HEADER.unpack(index.read_range(name, 0, _HEADER.size))
    raw = index.read_range(name, _HEADER.size, _HEADER.size + SEGMENT.itemsize * count) if count else b""
    return width, np.frombuffer(raw, SEGMENT)
