"""The settings of a dataset, and its division into groups that are each written by one task."""

from dataclasses import dataclass
from typing import Any

from meshlod.config.settings import Settings
from meshlod.errors import DatasetError
from meshlod.precomputed.info import Info
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.precomputed.sharding import Sharding, choose_sharding
from meshlod.storage import Store
from meshlod_tasks.output.record import FOLDER, files

RECORD = f"{FOLDER}/record.json"
_UNSHARDED_GROUP_SEGMENTS = 128


@dataclass(frozen=True, slots=True)
class Layout:
    sharded: bool
    grouping: Sharding
    """A group is a shard. Without shards it is the segments that would share one."""

    @staticmethod
    def choose(sharded: bool, segments: int, triangles: int, fixed: dict[str, Any]) -> "Layout":
        # All levels together take a little over a byte for each source triangle.
        grouping = choose_sharding(segments, triangles * 5 // 4, **fixed)
        if not sharded:
            bits = max(grouping.shard_bits, (segments // _UNSHARDED_GROUP_SEGMENTS).bit_length())
            grouping = Sharding(shard_bits=bits)
        return Layout(sharded, grouping)

    def group_of(self, segment: int) -> int:
        return self.grouping.locate(segment)[0]

    def info(self, settings: Settings) -> Info:
        return Info(settings.pyramid.bits, self.grouping if self.sharded else None, PROPERTIES_FOLDER)


@dataclass(frozen=True, slots=True)
class Record:
    settings: dict[str, Any]
    layout: Layout

    def save(self, store: Store) -> None:
        layout = {"sharded": self.layout.sharded, "grouping": self.layout.grouping.to_json()}
        files.save(store, RECORD, {"settings": self.settings, **layout})

    @staticmethod
    def load(store: Store) -> "Record | None":
        def parse(members: dict[str, Any]) -> Record:
            try:
                grouping = Sharding.from_json(members["grouping"])
            except DatasetError as error:
                raise ValueError(error) from None
            return Record(dict(members["settings"]), Layout(bool(members["sharded"]), grouping))

        return files.load(store, RECORD, parse)
