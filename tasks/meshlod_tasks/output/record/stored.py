"""Where encoded segments lie: in a pack, a shard or files of their own."""

from functools import partial
from typing import NamedTuple

from meshlod.precomputed.shard import ShardReader
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Store
from meshlod.storage.extents import Extent
from meshlod_tasks.output.record.ledger import Row


class Stored(NamedTuple):
    row: Row
    data: Extent
    manifest: Extent

    @staticmethod
    def at(row: Row, name: str, data_start: int, manifest_start: int) -> "Stored":
        data = Extent(name, data_start, data_start + row.data_size)
        return Stored(row, data, Extent(name, manifest_start, manifest_start + row.manifest_size))


def unsharded_names(segment: int) -> tuple[str, str]:
    """The files of its fragments and of its manifest."""
    return str(segment), f"{segment}.index"


def shard_contents(store: Store, sharding: Sharding, shard: int, size: int) -> dict[int, Extent]:
    """Where a shard's own indexes put each manifest. Its fragments end where it starts."""
    name = sharding.file_name(shard)
    reader = ShardReader(sharding, name, size, partial(store.read_range, name))
    spans = (pair for minishard in reader.minishards() for pair in reader.index(minishard).items())
    return {segment: Extent(name, *span) for segment, span in spans}


def in_shard(row: Row, manifest: Extent) -> Stored:
    return Stored(
        row, Extent(manifest.name, max(manifest.start - row.data_size, 0), manifest.start), manifest
    )
