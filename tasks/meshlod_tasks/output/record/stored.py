"""Find and read encoded segments, wherever they lie: in a pack, a shard or files of their own."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from meshlod.precomputed.shard import ShardReader
from meshlod.precomputed.sharding import Sharding
from meshlod.storage import Store
from meshlod_tasks.output.record.ledger import Row

_WINDOW_BYTES = 16 * 2**20
_GAP_BYTES = 2**18  # Reading this much in vain is cheaper than another request.


class Extent(NamedTuple):
    """Bytes `[start, end)` of a file in the destination."""

    name: str
    start: int
    end: int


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


def read_extents(store: Store, extents: Iterable[Extent]) -> Iterator[bytes]:
    """Each one's bytes in turn, with few requests and in bounded memory."""
    window: list[Extent] = []
    size = 0
    for extent in extents:
        window.append(extent)
        size += extent.end - extent.start
        if size >= _WINDOW_BYTES:
            yield from _read_window(store, window)
            window, size = [], 0
    yield from _read_window(store, window)


def _read_window(store: Store, window: list[Extent]) -> list[bytes]:
    runs: list[list[Extent]] = []
    for extent in sorted(window):
        run = runs[-1] if runs else None
        if (
            run
            and run[0].name == extent.name
            and 0 <= extent.start - run[-1].end <= _GAP_BYTES
            and extent.end - run[0].start <= _WINDOW_BYTES
        ):
            run.append(extent)
        else:
            runs.append([extent])
    found = {}
    for run in runs:
        name, start, end = run[0].name, run[0].start, run[-1].end
        raw = store.read_range(name, start, end) if end > start else b""
        found.update({extent: raw[extent.start - start : extent.end - start] for extent in run})
    return [found[extent] for extent in window]
