"""The settings of a dataset, and its division into groups that are each written by one task."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from meshlod.config.settings import Settings
from meshlod.errors import DatasetError
from meshlod.precomputed.info import Info
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.precomputed.sharding import Sharding, choose_sharding
from meshlod.sources.pieces.piece_sets import FIRST_MESHER
from meshlod.storage import Store
from meshlod_tasks.output.record import FOLDER, PIECES, files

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


class VolumeFacts(NamedTuple):
    """How a volume's published segments were made."""

    place: str | None = None
    """A hash of where its voxels lay. A record of version 1 does not tell."""
    detail: str = "compact"
    mesher: int = FIRST_MESHER
    mapping: bool = False
    parents: bool = False


@dataclass(frozen=True, slots=True)
class Record:
    settings: dict[str, Any]
    layout: Layout
    generation: int = 0
    """Each `--rebuild` raises it, and segments of an earlier generation are due to be built again."""
    rebuilding: bool = False
    """Whether a rebuild has begun and not ended, so that `--rebuild` resumes it."""
    properties: tuple[int, ...] = ()
    """CRC-32s by which to know the segment properties as ours, and not edited."""
    volumes: Mapping[str, VolumeFacts] = field(default_factory=dict)
    """By the name of each one's folder of pieces."""
    epoch: int = 0
    """Differs after each `--overwrite`, so that no piece of the replaced dataset is used."""

    @property
    def encoder(self) -> int:
        """The latest encoder that has written to the dataset."""
        return self.settings.get("algorithm", 1)

    def save(self, store: Store) -> None:
        layout = {"sharded": self.layout.sharded, "grouping": self.layout.grouping.to_json()}
        state = {"generation": self.generation, "rebuilding": self.rebuilding, "properties": self.properties}
        volumes = {"volumes": dict(sorted(self.volumes.items())), "epoch": self.epoch}
        files.save(store, RECORD, {"settings": self.settings, **layout, **state, **volumes})

    @staticmethod
    def load(store: Store) -> "Record | None":
        def parse(members: dict[str, Any]) -> Record:
            try:
                grouping = Sharding.from_json(members["grouping"])
            except DatasetError as error:
                raise ValueError(error) from None
            volumes = (
                members["volumes"] if members["version"] > 1 else dict.fromkeys(piece_folders(store), ())
            )
            return Record(
                {**members["settings"], "algorithm": int(members["settings"].get("algorithm", 1))},
                Layout(bool(members["sharded"]), grouping),
                int(members.get("generation", 0)),
                bool(members.get("rebuilding")),
                tuple(members.get("properties", ())),
                {folder: VolumeFacts(*facts) for folder, facts in volumes.items()},
                int(members.get("epoch", 0)),
            )

        return files.load(store, RECORD, parse)


def piece_folders(store: Store) -> set[str]:
    return set(store.folders(PIECES)) if store.can_list() else set()
