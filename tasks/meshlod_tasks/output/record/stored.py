"""Where encoded segments lie: in a pack, a shard or files of their own."""

import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from meshlod.precomputed.shard import ShardReader
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Store
from meshlod.storage.extents import Extent, read_extents
from meshlod_tasks.output.record.rows import Rows

_SLICE_BYTES = 2**24


class Whereabouts(NamedTuple):
    id: int
    checksum: int
    data: Extent
    manifest: Extent


def unsharded_names(segment: int) -> tuple[str, str]:
    """The files of its fragments and of its manifest."""
    return str(segment), f"{segment}.index"


def shard_contents(store: Store, sharding: Sharding, shard: int, size: int) -> dict[int, Extent]:
    """Where a shard's own indexes put each manifest. Its fragments end where it starts."""
    name = sharding.file_name(shard)
    reader = ShardReader(sharding, name, size, partial(store.read_range, name))
    spans = (pair for minishard in reader.minishards() for pair in reader.index(minishard).items())
    return {segment: Extent(name, *span) for segment, span in spans}


def in_shard(rows: Rows, contents: dict[int, Extent]) -> list[Whereabouts]:
    """Those of `rows` that the shard lists."""
    return [
        Whereabouts(segment, checksum, Extent(at.name, max(at.start - size, 0), at.start), at)
        for segment, checksum, size in rows.table[["id", "checksum", "data_size"]].tolist()
        if (at := contents.get(segment))
    ]


def fragments_of(store: Store, segments: Sequence[Whereabouts]) -> Iterator[Iterator[bytes]]:
    """Each one's fragments in slices, so that a vast one is never held whole. Use each up before the next."""

    def slices(extent: Extent) -> list[Extent]:
        if extent.end - extent.start <= _SLICE_BYTES:
            return [extent]
        starts = range(extent.start, extent.end, _SLICE_BYTES)
        return [Extent(extent.name, start, min(start + _SLICE_BYTES, extent.end)) for start in starts]

    read = read_extents(store, (part for one in segments for part in slices(one.data)))
    return ((next(read) for _ in slices(one.data)) for one in segments)


def checksum_of_slices(data: Iterator[bytes]) -> int:
    checksum = 0
    for part in data:
        checksum = zlib.crc32(part, checksum)
    return checksum
