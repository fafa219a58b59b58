"""What a run's sources hold: the segments to build, and the inputs that were skipped or failed."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError
from meshlod.sources.kinds import MergedSource, members_of
from meshlod.sources.model import Source
from meshlod_tasks.planning.counting import Selection
from meshlod_tasks.work.outcomes import Failure, Item, Seconds

if TYPE_CHECKING:
    from meshlod.sources.finding.table import SegmentTable

CLASHES_SHOWN = 5


class MeshedVolume(NamedTuple):
    """The members of the report's `VolumeReport`."""

    path: str
    shape: list[int]
    voxel_nm: list[float]
    blocks: int
    blocks_meshed: int
    detail: str
    detail_note: str


@dataclass
class Inputs:
    items: dict[int, Item] = field(default_factory=dict)
    """The segments that files and Python objects give, by id."""
    selection: Selection = field(default_factory=Selection)
    partial: bool = False
    """Whether only some ids were asked for, so that the others are not gone."""
    files: list[Source] = field(default_factory=list)
    volumes: list[MeshedVolume] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """Paths, each with the reason."""
    left_out: list[tuple[str, str]] = field(default_factory=list)
    """The same for the first of the objects that are skipped although they were read."""
    left_out_count: int = 0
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
    pieced: int = 0
    """How many wanted segments come in pieces."""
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
            members = sorted(both, key=lambda one: one.name)
            self.items[item.id] = Item(
                MergedSource(tuple(members)), item.id, first.triangles + item.triangles, 1
            )
        else:
            self._clashes.append(f"{first.source.path} and {item.source.path} both give segment {item.id}")

    def fail_whole(self, path: str, error: Exception | str) -> None:
        """Any segment may reach into a block that cannot be read, so none of the source's is built."""
        self.failures.append(Failure.of(path, error))
        self.complete = False

    def leave_out(self, examples: list[tuple[str, str]], count: int) -> None:
        self.left_out += examples
        self.left_out_count += count

    def copy(self) -> "Inputs":
        """For a stage that may be run twice, and adds to the lists."""
        lists: dict[str, Any] = {
            name: list(value) for name, value in vars(self).items() if isinstance(value, list)
        }
        return replace(self, **lists)

    def refuse_clashes(self) -> None:
        refuse_clashes(self._clashes, len(self._clashes))


def refuse_clashes(clashes: list[str], count: int) -> None:
    if clashes:
        more = count - CLASHES_SHOWN
        lines = clashes[:CLASHES_SHOWN] + ([f"and {more:,} more"] if more > 0 else [])
        raise ConfigError("\n".join([*lines, "Rename one of each pair, or give ids in a segment table."]))
