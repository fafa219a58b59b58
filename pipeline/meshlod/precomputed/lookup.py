"""Where a segment's manifest and fragments lie: in two files of its own, or in a shard."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from meshlod.errors import DatasetError
from meshlod.precomputed.files import Files
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.shard import ShardReader, Span
from meshlod.precomputed.sharding import Sharding

Node = tuple[int, int, int]
OnDamage = Callable[[DatasetError], None]

MOST_INDEXED = 50_000
"""How many segments' places in the shards are kept in memory."""

_INDEX_NAME = re.compile(r"(0|[1-9][0-9]{0,19})\.index")
_MOST_SHARD_BITS_TO_PROBE = 12


@dataclass(frozen=True, slots=True)
class StoredSegment:
    """A manifest whose fragments are known to lie within their file."""

    manifest: Manifest
    files: Files
    name: str
    start: int
    spare_bytes: int = 0
    """What an unsharded fragment file holds beyond the last fragment."""

    def fragments(self, lod: int) -> Iterator[tuple[Node, bytes]]:
        """The nodes of a level that are not empty, from one read."""
        level_sizes = self.manifest.level_sizes
        start = self.start + sum(level_sizes[:lod])
        data, at = self.files.read_range(self.name, start, start + level_sizes[lod]), 0
        nodes, sizes = self.manifest.fragment_positions[lod], self.manifest.fragment_sizes[lod]
        for (x, y, z), size in zip(nodes.tolist(), sizes.tolist(), strict=True):
            if size:
                yield (x, y, z), data[at : at + size]
            at += size


class UnshardedLayout:
    def __init__(self, files: Files) -> None:
        self._files = files

    @property
    def listable(self) -> bool:
        return self._files.listable

    def ids(self, on_damage: OnDamage) -> Iterator[int]:
        return (int(match[1]) for name in self._files.names() if (match := _INDEX_NAME.fullmatch(name)))

    def find(self, segment: int) -> StoredSegment | None:
        raw = self._files.read(f"{segment}.index")
        if raw is None:
            return None
        manifest, name = Manifest.from_bytes(raw), str(segment)
        needed = manifest.data_size
        size = self._files.size(name, needed)
        if (size or 0) < needed:
            found = "is missing" if size is None else f"has {size:,}"
            raise DatasetError(f"the manifest declares {needed:,} bytes, but the file {name} {found}")
        return StoredSegment(manifest, self._files, name, 0, (size or 0) - needed)


class ShardedLayout:
    """Keeps the indexes that it has read of late, so that a walk in stored order reads each once."""

    def __init__(self, files: Files, sharding: Sharding) -> None:
        self._files, self._sharding = files, sharding
        self._readers: dict[int, ShardReader | None] = {}
        self._indexed: set[tuple[int, int]] = set()
        self._held = 0

    @property
    def listable(self) -> bool:
        return self._files.listable or self._sharding.shard_bits <= _MOST_SHARD_BITS_TO_PROBE

    def ids(self, on_damage: OnDamage) -> Iterator[int]:
        """All ids in stored order. `on_damage` hears of unreadable indexes, and ids in the wrong shard."""
        for shard in self._shards():
            try:
                if reader := self._reader(shard):
                    for minishard in reader.minishards():
                        yield from self._minishard_ids(reader.name, (shard, minishard), on_damage)
            except DatasetError as error:
                on_damage(error)

    def find(self, segment: int) -> StoredSegment | None:
        shard, minishard = self._sharding.locate(segment)
        reader = self._reader(shard)
        if reader is None or (span := self._index(shard, minishard).get(segment)) is None:
            return None
        manifest = Manifest.from_bytes(reader.manifest(span))
        return StoredSegment(manifest, self._files, reader.name, reader.data_start(span, manifest.data_size))

    def _shards(self) -> list[int]:
        if not self._files.listable:
            return list(range(2**self._sharding.shard_bits))
        return sorted(n for n in map(self._sharding.shard_named, self._files.names()) if n is not None)

    def _minishard_ids(self, name: str, place: tuple[int, int], on_damage: OnDamage) -> list[int]:
        try:
            listed = self._index(*place)
        except DatasetError as error:
            on_damage(error)
            return []
        found = []
        for segment in listed:
            shard, minishard = self._sharding.locate(segment)
            if (shard, minishard) == place:
                found.append(segment)
            else:
                sought = f"minishard {minishard} of {self._sharding.file_name(shard)}"
                problem = f"segment {segment} is in minishard {place[1]}, but the viewer looks in {sought}"
                on_damage(DatasetError(f"{name}: {problem}"))
        return found

    def _index(self, shard: int, minishard: int) -> dict[int, Span]:
        is_new = (shard, minishard) not in self._indexed
        if is_new and self._held > MOST_INDEXED:
            self._readers, self._indexed, self._held = {}, set(), 0
        reader = self._reader(shard)
        index = reader.index(minishard) if reader else {}
        if is_new:
            self._indexed.add((shard, minishard))
            self._held += len(index)
        return index

    def _reader(self, shard: int) -> ShardReader | None:
        readers = self._readers  # Another thread may start afresh meanwhile.
        if shard not in readers:
            name = self._sharding.file_name(shard)
            size, read = self._files.size(name), partial(self._files.read_range, name)
            readers[shard] = None if size is None else ShardReader(self._sharding, name, size, read)
        return readers[shard]
