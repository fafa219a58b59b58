"""A precomputed scale whose chunks lie in shards."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from meshlod.errors import DatasetError, InputError
from meshlod.precomputed.shard import ShardReader
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.volumes.cache import cached
from meshlod.sources.volumes.cells import box_at, count_in, places_in
from meshlod.sources.volumes.chunked import MOST_ASKED, ChunkedVoxels
from meshlod.sources.volumes.files.file import stamp_of
from meshlod.sources.volumes.gridded import Chunk
from meshlod.sources.volumes.precomputed.encodings import decode_chunk
from meshlod.sources.volumes.precomputed.scale import Scale
from meshlod.sources.volumes.volume import Box, Triple
from meshlod.storage import Entry, Store

_INDEX_ROW_BYTES = 250


class ChunkShards(ChunkedVoxels):
    sharded = True

    def __init__(self, folder: Store, scale: Scale, sharding: Sharding) -> None:
        super().__init__(folder, scale.size, scale.chunk, scale.dtype)
        self._scale, self._sharding, self.layout = scale, sharding, repr(scale)
        widths = [
            (-(-size // edge) - 1).bit_length() for size, edge in zip(scale.size, scale.chunk, strict=True)
        ]
        # A chunk's id interleaves the bits of its place, leaving out those that an axis does not need.
        self._bits = [(axis, bit) for bit in range(max(widths)) for axis in range(3) if bit < widths[axis]]
        if len(self._bits) > 64:
            raise InputError("it has more chunks than shards can number")

    def _id(self, place: Triple) -> int:
        return sum((place[axis] >> bit & 1) << at for at, (axis, bit) in enumerate(self._bits))

    def _places_of(self, ids: list[int]) -> Iterator[Triple]:
        numbers, places = np.array(ids, np.uint64), np.zeros((3, len(ids)), np.uint64)
        for at, (axis, bit) in enumerate(self._bits):
            places[axis] |= (numbers >> at & 1) << bit
        return zip(*places.tolist(), strict=True)

    @contextmanager
    def _reading(self, entry: Entry) -> Iterator[ShardReader]:
        try:
            yield ShardReader(
                self._sharding, entry.name, entry.size, partial(self._store.read_range, entry.name)
            )
        except DatasetError as error:
            raise InputError(
                str(error).replace("the manifest", "a chunk").replace("segment", "chunk")
            ) from None

    def _file_of(self, place: Triple) -> str:
        return self._sharding.file_name(self._sharding.locate(self._id(place))[0])

    def _decoded(self, place: Triple) -> Chunk | None:
        shard, minishard = self._sharding.locate(id := self._id(place))
        name = self._sharding.file_name(shard)
        if not (entry := self._shard(name)):
            return None
        with self._reading(entry) as reader:
            key = self._token, name, minishard
            index = cached(key, lambda: reader.index(minishard), lambda rows: len(rows) * _INDEX_ROW_BYTES)
            if id not in index:
                return None
            data = reader.manifest(index[id])
        return decode_chunk(f"{id} of {name}", data, box_at(place, self.chunk, self.shape).shape, self._scale)

    def _minishards(self, box: Box) -> dict[int, set[int]] | None:
        """Those of each shard that a box needs; None if it has too many chunks to tell."""

        def find() -> dict[int, set[int]]:
            needed: dict[int, set[int]] = {}
            for shard, minishard in map(self._sharding.locate, map(self._id, places_in(box, self.chunk))):
                needed.setdefault(shard, set()).add(minishard)
            return needed

        if count_in(box, self.chunk) > MOST_ASKED:
            return None
        return cached((self._token, box), find, lambda needed: len(needed) * _INDEX_ROW_BYTES)

    def _files(self, box: Box) -> list[str] | None:
        shards: Iterable[int] | None = self._minishards(box)
        if shards is None and (count := 2**self._sharding.shard_bits) <= MOST_ASKED:
            shards = range(count)
        return None if shards is None else list(map(self._sharding.file_name, shards))

    def _places(self, entry: Entry, within: Box) -> Iterable[Triple]:
        if (shard := self._sharding.shard_named(entry.name)) is None:
            if self._sharding.shard_named(entry.name.rpartition(".")[0]) is not None and entry.name.endswith(
                ".gz"
            ):
                raise InputError(f"{entry.name} cannot be read by range: store shards uncompressed")
            return []
        needed = self._minishards(within)
        if needed is not None and shard not in needed:
            return []
        stamp_of(entry)
        with self._reading(entry) as reader:
            minishards = [one for one in reader.minishards() if needed is None or one in needed[shard]]
            ids = [(id, minishard) for minishard in minishards for id in reader.index(minishard)]
        if ids and self._sharding.locate(ids[0][0]) != (shard, ids[0][1]):
            raise InputError(f"{entry.name} was not written with the sharding that the info describes")
        return self._places_of([id for id, _ in ids])
