"""Turn the containers' tables from by-block to by-shard, in two rounds that each fit in a worker's memory.

The first round joins the tables of some containers into sheaves, sorted by bin. The second takes one bin's
rows from every sheaf. A bin is chosen by the lowest bits of the shard's number, so that a shard is made of
whole bins, or a bin of whole shards, however many shards there turn out to be.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshlod.errors import StorageError
from meshlod.parsing.fetch import for_each
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.pieces import frags
from meshlod.sources.pieces.container import block_rows, damaged
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.rows import located, segments_of
from meshlod.storage import Entry, Store
from meshlod.storage.extents import Extent, read_extents
from meshlod.storage.parcels import unwrap, wrap

SHEAF_ROWS, PAGE_ROWS = 2**18, 2**11
BIN_ROWS, _MOST_BIN_ROWS = 2**16, 2**19
_FEW_BINS_BITS, _KEY_BITS = 8, 16
_CONTAINERS_AT_ONCE = 16
_REVERSED = np.arange(2**_KEY_BITS).reshape([2] * _KEY_BITS).T.ravel()
"""With their bits reversed, numbers that agree in their lowest bits sort together."""


class Sheaf(NamedTuple):
    """A scratch file of pages, each of which can be read alone."""

    name: str
    rows: int
    keys: np.ndarray
    """(n, 2) the first and last key of each page."""
    starts: np.ndarray
    """Where each page begins, and where the last ends."""

    def pages(self, number: int, bits: int) -> Iterator[Extent]:
        """Those that hold rows of one of the 2^bits bins."""
        low = int(_REVERSED[number])
        first, after = (
            self.keys[:, 1].searchsorted(low),
            self.keys[:, 0].searchsorted(low + (1 << _KEY_BITS - bits)),
        )
        return (Extent(self.name, *self.starts[page : page + 2].tolist()) for page in range(first, after))


class BinSummary(NamedTuple):
    head: int
    """The bytes of its table of segments, after which come the rows of their pieces."""
    size: int
    segments: int
    rows: int


def write_sheaves(
    containers: Store, entries: Sequence[Entry], sharding: Sharding, scratch: Store, folder: str
) -> list[Sheaf]:
    def rows_of(entry: Entry) -> np.ndarray:
        if entry.name.endswith(frags.SUFFIX):
            return frags.frags_rows(containers, entry)
        try:
            return block_rows(containers, entry)
        except StorageError:
            if containers.stat(entry.name) == entry:
                raise
            raise damaged(containers, entry.name) from None

    sheaves, tables, first = [], [], 0
    for start in range(0, len(entries), _CONTAINERS_AT_ONCE):
        tables += for_each(containers, rows_of, entries[start : start + _CONTAINERS_AT_ONCE])
        end = first + len(tables)
        if end == len(entries) or sum(map(len, tables)) >= SHEAF_ROWS:
            if len(rows := located(tables, [entry.name for entry in entries[first:end]])):
                sheaves.append(_write_sheaf(rows, sharding, scratch, f"{folder}/{uuid.uuid4().hex}.pack"))
            tables, first = [], end
    return sheaves


def bin_bits(rows: int) -> int:
    """Small bins keep all workers busy, but every bin reads from every sheaf."""
    bits = max((rows // _MOST_BIN_ROWS).bit_length(), min((rows // BIN_ROWS).bit_length(), _FEW_BINS_BITS))
    return min(bits, _KEY_BITS)


def write_bin(
    scratch: Store,
    pages: Sequence[Extent],
    bins: Sharding,
    number: int,
    source: PieceSet,
    to: tuple[Store, str],
) -> BinSummary:
    """The shards of `bins` are the bins. A segment's pieces stay in the order of their containers."""
    tables = [unwrap(raw)["rows"] for raw in read_extents(scratch, pages)]
    rows = np.concatenate(tables) if tables else located([], [])
    rows = rows[bins.shards(rows["id"]) == number]
    rows = rows[np.argsort(rows["id"], kind="stable")]
    segments = segments_of(rows)
    segments["fingerprint"] = source.fingerprints(segments)
    head = wrap({"rows": segments})
    size = to[0].write(to[1], [head, wrap({"rows": rows})]).size
    return BinSummary(len(head), size, len(segments), len(rows))


def read_bin(index: Store, name: str, summary: BinSummary, pieces: bool = False) -> np.ndarray:
    """A bin's `SEGMENT` rows, or those of its pieces."""
    try:
        span = (summary.head, summary.size) if pieces else (0, summary.head)
        return np.asarray(unwrap(index.read_range(name, *span))["rows"])
    except (ValueError, KeyError):
        raise damaged(index, name) from None
    except StorageError:
        if (entry := index.stat(name)) and entry.size == summary.size:
            raise
        raise damaged(index, name) from None


def _write_sheaf(rows: np.ndarray, sharding: Sharding, scratch: Store, name: str) -> Sheaf:
    keys = _REVERSED[replace(sharding, shard_bits=_KEY_BITS).shards(rows["id"])]
    order = np.argsort(keys, kind="stable")
    runs = [order[start : start + PAGE_ROWS] for start in range(0, len(rows), PAGE_ROWS)]
    pages = [wrap({"rows": rows[run]}) for run in runs]
    scratch.write(name, pages)
    ends = np.array([keys[run[[0, -1]]] for run in runs])
    return Sheaf(name, len(rows), ends, np.cumsum([0, *map(len, pages)]))
