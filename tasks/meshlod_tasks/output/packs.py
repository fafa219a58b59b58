"""A pack holds encoded segments on their way into shards: fragments, then manifests, then a table."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import DatasetError
from meshlod.storage import Store, parcels
from meshlod.storage.extents import Extent
from meshlod_tasks.output.record import files
from meshlod_tasks.output.record.rows import Rows
from meshlod_tasks.output.record.stored import Whereabouts

FIRST_TABLE = ".piece"
"""In build record 1, a pack's table is a file of its own with this suffix."""
LEVEL = np.dtype([("row", "<u4"), ("triangles", "<u8"), ("bytes", "<u8"), ("error", "<f4")])
_TABLE_SIZE = struct.Struct("<Q")


class PackTable(NamedTuple):
    rows: Rows
    levels: np.ndarray
    """A `LEVEL` row for each level, by segment and then finest first."""
    seconds: np.ndarray
    """What each segment took. Those that were built in one call share its time by their triangles."""

    @staticmethod
    def joined(parts: "list[PackTable]") -> "PackTable":
        levels = np.concatenate([np.empty(0, LEVEL), *(part.levels for part in parts)])
        starts = np.cumsum([0, *(len(part.rows) for part in parts)], dtype=np.uint32)[:-1]
        levels["row"] += starts.repeat([len(part.levels) for part in parts] or 0)
        seconds = np.concatenate([np.empty(0), *(part.seconds for part in parts)])
        return PackTable(Rows.joined([part.rows for part in parts]), levels, seconds)

    def where(self, kept: np.ndarray) -> "PackTable":
        levels = self.levels[kept[self.levels["row"]]]
        levels["row"] = (kept.cumsum() - 1)[levels["row"]]
        return PackTable(self.rows.take(kept), levels, self.seconds[kept])

    def whereabouts(self, pack: str, kept: np.ndarray) -> list[Whereabouts]:
        table = self.rows.table
        edges = np.concatenate(
            [[0], table["data_size"], table["manifest_size"]], dtype=int, casting="unsafe"
        ).cumsum()
        rows = np.flatnonzero(kept)
        columns = (
            table["id"][rows],
            table["checksum"][rows],
            *(edges[rows + step] for step in (0, 1, len(table), len(table) + 1)),
        )
        name = pack.replace(FIRST_TABLE, ".pack") if pack.endswith(FIRST_TABLE) else pack
        return [
            Whereabouts(segment, checksum, Extent(name, a, b), Extent(name, c, d))
            for segment, checksum, a, b, c, d in zip(*(column.tolist() for column in columns), strict=True)
        ]


class Packed(NamedTuple):
    """Some segments that have just been encoded."""

    table: PackTable
    data: Iterable[bytes]
    manifests: bytes


def write_pack(store: Store, name: str, built: Iterable[Packed]) -> PackTable:
    """Streams the fragments. A pack of nothing is not kept."""
    whole: list[PackTable] = []

    def chunks() -> Iterator[bytes]:
        tables, manifests = [], []
        for some in built:
            tables.append(some.table)
            manifests.append(some.manifests)
            yield from some.data
        whole.append(table := PackTable.joined(tables))
        raw = parcels.wrap({**table.rows.to_members(), "levels": table.levels, "seconds": table.seconds})
        yield b"".join([*manifests, raw, _TABLE_SIZE.pack(len(raw))])

    store.write(name, chunks())
    if not len(whole[0].rows):
        store.delete([name])
    return whole[0]


def read_pack(store: Store, name: str) -> PackTable:
    if name.endswith(FIRST_TABLE):
        return files.load(store, name, _first_table) or PackTable.joined([])
    entry = store.stat(name)
    try:
        if entry is None or (end := entry.size - _TABLE_SIZE.size) < 0:
            raise ValueError
        (size,) = _TABLE_SIZE.unpack(store.read_range(name, end, entry.size))
        members = parcels.unwrap(store.read_range(name, max(end - size, 0), end))
    except ValueError:
        raise DatasetError(f"{store.path(name)} is damaged or gone") from None
    return PackTable(Rows.from_members(members), members["levels"], members["seconds"])


def _first_table(members: dict[str, Any]) -> PackTable:
    segments = members["segments"]
    levels = [(row, *level) for row, (_, own, _) in enumerate(segments) for level in own]
    rows = Rows.from_lists(stored[0] for stored, _, _ in segments)
    return PackTable(rows, np.array(levels, LEVEL), np.array([seconds for *_, seconds in segments]))
