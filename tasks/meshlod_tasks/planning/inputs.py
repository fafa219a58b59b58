"""What a run's sources hold: the segments to build, and the inputs that were skipped or failed."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError
from meshlod.sources.kinds import MergedSource, members_of
from meshlod.sources.model import Source
from meshlod.sources.pieces.gathering import PieceSource
from meshlod_tasks.work.outcomes import Failure, Item, Seconds

if TYPE_CHECKING:
    from meshlod.sources.finding.table import SegmentTable

_CLASHES_SHOWN = 5


class MeshedVolume(NamedTuple):
    """The members of the report's `VolumeReport`."""

    path: str
    shape: list[int]
    voxel_nm: list[float]
    blocks: int
    blocks_meshed: int


@dataclass
class Inputs:
    items: dict[int, Item] = field(default_factory=dict)
    """The segments that the sources give, by id."""
    files: list[Source] = field(default_factory=list)
    volumes: list[MeshedVolume] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """Paths, each with the reason."""
    failures: list[Failure] = field(default_factory=list)
    complete: bool = True
    """False if something could not be listed, which may hide sources."""
    unknown: bool = False
    """True if a dry run cannot tell all the segments."""
    empty: list[str] = field(default_factory=list)
    """The SOURCEs that gave nothing at all, as a share that is not mounted does."""
    listed: dict[int, Properties] = field(default_factory=dict)
    """The names and other properties that source datasets and volumes list."""
    table: "SegmentTable | None" = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: Seconds = field(default_factory=Seconds)
    _assigned: set[int] = field(default_factory=set)
    _clashes: list[str] = field(default_factory=list)

    def add(self, item: Item, assigned: bool = False) -> None:
        """Sources that the table has `assigned` one id are merged. Any others that share an id clash."""
        first = self.items.setdefault(item.id, item)
        if first is item:
            self._assigned.update([item.id] if assigned else [])
        elif assigned and item.id in self._assigned:
            both = (*members_of(first.source), *members_of(item.source))
            members = sorted(
                (one for one in both if not isinstance(one, PieceSource)), key=lambda one: one.name
            )
            self.items[item.id] = Item(
                MergedSource(tuple(members)), item.id, first.triangles + item.triangles, 1
            )
        else:
            self._clashes.append(f"{first.source.path} and {item.source.path} both give segment {item.id}")

    def refuse_clashes(self) -> None:
        if self._clashes:
            more = len(self._clashes) - _CLASHES_SHOWN
            lines = self._clashes[:_CLASHES_SHOWN] + ([f"and {more:,} more"] if more > 0 else [])
            raise ConfigError("\n".join([*lines, "Rename one of each pair, or give ids in a segment table."]))
