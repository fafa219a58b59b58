"""One shard file: a table of minishards, each segment's fragments and manifest, the minishard indexes."""

import struct
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from meshlod.errors import DatasetError
from meshlod.precomputed import compression
from meshlod.precomputed.sharding import Sharding

_TABLE_ROW = struct.Struct("<QQ")
_INDEX_ROW_BYTES = 24
_LARGEST_PART = 2**28  # an index or a manifest beyond this is a wrong number, not worth fetching


class ShardItem(NamedTuple):
    """What the writer must know of a segment before the first byte goes out."""

    id: int
    manifest: bytes
    data_size: int


class Span(NamedTuple):
    """Bytes `[start, end)` of a file."""

    start: int
    end: int


def shard_chunks(
    sharding: Sharding, items: Iterable[ShardItem], read_data: Callable[[int], bytes | Iterable[bytes]]
) -> Iterator[bytes]:
    """The file, chunk by chunk, whatever the order of `items`. `read_data(id)` is called as each is due."""
    ordered = sorted((sharding.locate(item.id)[1], item) for item in items)
    manifests = {item.id: compression.encode(item.manifest, sharding.data_encoding) for _, item in ordered}
    if len(manifests) != len(ordered):
        raise ValueError("a shard cannot hold one id twice")

    indexes, at = {}, 0
    for minishard, members in groupby(ordered, key=lambda pair: pair[0]):
        rows, last_id, last_end = [], 0, 0
        for _, item in members:
            start, size = at + item.data_size, len(manifests[item.id])
            rows.append((item.id - last_id, start - last_end, size))
            last_id, last_end = item.id, start + size
            at = last_end
        index = np.array(rows, "<u8").T.tobytes()
        indexes[minishard] = compression.encode(index, sharding.minishard_index_encoding)

    table = np.zeros((2**sharding.minishard_bits, 2), "<u8")
    for minishard, index in indexes.items():
        table[minishard] = at, at + len(index)
        at += len(index)

    yield table.tobytes()
    for _, item in ordered:
        data, size = read_data(item.id), 0
        for chunk in (data,) if isinstance(data, bytes) else data:
            size += len(chunk)
            yield chunk
        if size != item.data_size:
            raise DatasetError(f"segment {item.id} has {size:,} bytes, expected {item.data_size:,}")
        yield manifests[item.id]
    yield from indexes.values()


class ShardReader:
    """Reads by range, and checks each range against the file's size first. Keeps the indexes it has read."""

    def __init__(self, sharding: Sharding, name: str, size: int, read: Callable[[int, int], bytes]) -> None:
        self.name = name
        self._sharding, self._size, self._read = sharding, size, read
        self._body = _TABLE_ROW.size << sharding.minishard_bits
        self._table: bytes | None = None
        self._indexes: dict[int, dict[int, Span]] = {}

    def minishards(self) -> list[int]:
        """The numbers of the minishards that are not empty."""
        if self._table is None:
            self._table = self._part("the minishard table", Span(0, self._body))
        starts, ends = np.frombuffer(self._table, "<u8").reshape(-1, 2).T
        return np.flatnonzero(starts != ends).tolist()

    def index(self, minishard: int) -> dict[int, Span]:
        """Where each id's manifest lies in the file."""
        if minishard not in self._indexes:
            self._indexes[minishard] = self._read_index(minishard)
        return self._indexes[minishard]

    def manifest(self, span: Span) -> bytes:
        return self._part("the manifest", span, self._sharding.data_encoding)

    def data_start(self, manifest: Span, data_size: int) -> int:
        """The offset of a segment's fragments, which end where its manifest starts."""
        if data_size > manifest.start - self._body:
            raise DatasetError(
                f"{self.name}: the manifest declares {data_size:,} bytes of fragments, "
                f"but only {manifest.start - self._body:,} lie before it"
            )
        return manifest.start - data_size

    def _read_index(self, minishard: int) -> dict[int, Span]:
        row = Span(_TABLE_ROW.size * minishard, _TABLE_ROW.size * (minishard + 1))
        pair = self._table[row.start : row.end] if self._table else self._part("the minishard table", row)
        start, end = _TABLE_ROW.unpack(pair)
        if start == end:
            return {}
        what = f"the index of minishard {minishard}"
        raw = self._part(
            what, Span(self._body + start, self._body + end), self._sharding.minishard_index_encoding
        )
        if len(raw) % _INDEX_ROW_BYTES:
            raise DatasetError(f"{self.name}: {what} has {len(raw):,} bytes, not a multiple of 24")
        spans, segment, end = {}, 0, 0
        for step, gap, size in np.frombuffer(raw, "<u8").reshape(3, -1).T.tolist():
            # Steps wrap around, which is how a writer lists ids or offsets out of order.
            segment, start = (segment + step) % 2**64, (end + gap) % 2**64
            end = start + size
            if segment in spans:
                raise DatasetError(f"{self.name}: {what} lists segment {segment} twice")
            spans[segment] = Span(self._body + start, self._body + end)
        return spans

    def _part(self, what: str, span: Span, encoding: str = "raw") -> bytes:
        if not span.start <= span.end <= min(self._size, span.start + _LARGEST_PART):
            raise DatasetError(
                f"{self.name}: {what} is said to lie at bytes {span.start:,} to {span.end:,}, "
                f"in a file of {self._size:,}"
            )
        try:
            return compression.decode(self._read(*span) if span.end > span.start else b"", encoding)
        except DatasetError as error:
            raise DatasetError(f"{self.name}: {what}: {error}") from None
