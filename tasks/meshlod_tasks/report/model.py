"""The report that a build returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from meshlod_tasks.extracting.estimate import Forecast

REPORT_VERSION = 1


@dataclass(frozen=True)
class FailedInput:
    path: str
    reason: str
    id: int | None
    """None if the file could not even tell which segments it holds."""
    kept: bool
    """Whether a mesh from an earlier build stays published."""


@dataclass(frozen=True)
class LevelReport:
    """One level of all the segments built that have it."""

    level: int
    segments: int
    triangles: int
    bytes: int
    mean_error_nm: float
    largest_error_nm: float


@dataclass(frozen=True)
class SegmentReport:
    id: int
    path: str
    triangles: int
    levels: int
    bytes: int
    seconds: float
    label: str | None = None


@dataclass(frozen=True)
class NamedSegment:
    id: int
    label: str | None


@dataclass(frozen=True)
class VolumeReport:
    path: str
    shape: list[int]
    voxel_nm: list[float]
    blocks: int
    """How many hold stored voxels."""
    blocks_meshed: int
    """How many of those this run meshed, or in a dry run would mesh."""
    detail: str = "compact"
    detail_note: str = ""
    """Where `detail` was left to `auto`, why it is this one."""


@dataclass(frozen=True)
class PlanReport:
    """What the run set out to do. Sizes of what is not yet built are estimates."""

    segments: int
    source_bytes: int
    triangles: int
    units: dict[str, int]
    shards: int | None
    """How many the layout has room for; None without shards."""
    shards_written: int | None
    new: int
    changed: int
    examples: list[str]
    """The paths of the first few sources to be built."""
    replaces_dataset: bool


@dataclass(repr=False)
class BuildReport:
    """found = built + unchanged + skipped + failed. A segment counts as one, and so does a file that
    was skipped or could not list its segments. In a dry run, `built` is what would be built."""

    output: str
    plan: PlanReport
    found: int
    built: int
    unchanged: int
    skipped: int
    failures: list[FailedInput]
    skipped_files: list[tuple[str, str]]
    """Paths and reasons, of the first thousand."""
    gone: int = 0
    """Published segments whose source is gone, and that were kept."""
    removed: int = 0
    dry_run: bool = False
    part: str | None = None
    published: bool = False
    segments: int = 0
    """This and the next three describe the whole dataset; for a part, what it built."""
    bytes: int = 0
    units: dict[str, int] = field(default_factory=dict)
    bounds_nm: list[list[float]] | None = None
    source: str | None = None
    """What to paste into Neuroglancer, for a bucket."""
    seconds: float = 0.0
    stage_seconds: dict[str, float] = field(default_factory=dict)
    """Summed over workers."""
    levels: list[LevelReport] = field(default_factory=list)
    slowest: list[SegmentReport] = field(default_factory=list)
    largest: list[SegmentReport] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    report_files: list[str] = field(default_factory=list)
    older: int = 0
    """How many published segments an earlier encoder built."""
    gone_segments: list[NamedSegment] = field(default_factory=list)
    removed_segments: list[NamedSegment] = field(default_factory=list)
    """The first thousand of those that `gone` and `removed` count."""
    property_changes: list[str] = field(default_factory=list)
    """A line for each segment property that differs from what was published."""
    volumes: list[VolumeReport] = field(default_factory=list)
    link: str | None = None
    """For a bucket, a Neuroglancer link that opens on the data."""
    serial_seconds: float = 0.0
    """Of the meshes that all workers built together, the time that no number of workers would shorten."""
    forecast: Forecast | None = None
    chose_ids: bool = False
    """Whether only some ids were asked for, so that `gone` counts the others too."""

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{name}={getattr(self, name)}" for name in ("found", "built", "unchanged", "skipped", "failed")
        )
        state = (
            "dry_run=True"
            if self.dry_run
            else f"part={self.part!r}"
            if self.part
            else f"published={self.published}"
        )
        rest = f"notes={len(self.notes)}, seconds={self.seconds:.1f}"
        return f"BuildReport({self.output!r}, {counts}, {state}, {rest})"

    @property
    def failed(self) -> int:
        return len(self.failures)

    @property
    def ok(self) -> bool:
        return not self.failures

    def to_json(self) -> dict[str, Any]:
        """Ids are strings here, because most JSON readers round integers above 2^53."""

        def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: str(value) if key == "id" and value is not None else value for key, value in pairs}

        return {"version": REPORT_VERSION, "failed": self.failed, **asdict(self, dict_factory=members)}
