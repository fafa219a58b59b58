"""What passes between finding sources, reading them and building them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from meshlod.annotations.properties import Properties
from meshlod.mesh import Mesh


class Overlay(NamedTuple):
    """A file of per-vertex values that belongs to a surface."""

    location: str
    role: str
    """`labels` or `scalars`."""
    offset: int = 0
    prefix: str = ""


class Source(NamedTuple):
    """One input: a file with its side files, or one segment of a precomputed folder."""

    root: str
    """The URL of the store that holds it."""
    name: str
    """The main file within that store."""
    format: str
    size: int
    """Stored bytes, side files included."""
    stamp: str
    """Differs whenever the file or a side file does. Holds no path."""
    companions: tuple[str, ...] = ()
    """The side files or fragments that were found for it."""
    named: bool = False
    """Whether the user gave this very file, not a folder or pattern that holds it."""
    assigned: tuple[tuple[str, int], ...] = ()
    """Ids from the segment table, by object name; the empty name is the whole file."""
    overlays: tuple[Overlay, ...] = ()

    @property
    def path(self) -> str:
        return f"{self.root.rstrip('/')}/{self.name}"


class Segment(NamedTuple):
    """One output segment of a source."""

    id: int
    label: str | None
    triangles: int
    """Exact where the source was read, else estimated from its size."""


@dataclass(frozen=True, slots=True)
class Surface:
    """A segment with its geometry, in the source's own unit."""

    id: int
    label: str | None
    mesh: Mesh
    unit: str
    """The format's default unit: nm, um or mm."""
    numbers: Mapping[str, float] = field(default_factory=dict)
    """Per-segment number properties."""
    notes: tuple[str, ...] = ()
    """What was detected or decided while reading, for the build's summary."""
    strings: Mapping[str, str] = field(default_factory=dict)
    """Per-segment text properties. `color` is `#rrggbb`."""
    tags: tuple[str, ...] = ()
    tiled: bool = False
    """Whether this is one of the regions that tile a surface, so that its borders must stay exact."""
    space: str | None = None
    """The space that the file declares `mesh` to be in, such as `LPS` or `scanner RAS`."""
    axes: str | None = None
    """The anatomical directions in which x, y and z of `mesh` grow, such as `RAS` or `LPI`."""
    error: float = 0.0
    """How far `mesh` already lies from what it stands for, as a volume's does from its voxels."""
    slack: float | None = None
    """How much farther the finest level may lie from that, if there is a limit."""


@dataclass(slots=True)
class Discovery:
    sources: list[Source] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """Paths that are no input, each with the reason."""
    failed: list[tuple[str, str]] = field(default_factory=list)
    """Paths that should be inputs but cannot, each with the reason."""
    properties: dict[int, Properties] = field(default_factory=dict)
    """By id, from precomputed sources."""
    warnings: list[str] = field(default_factory=list)
    """Whole messages about skipped files that the user probably meant to be built."""
    empty: list[str] = field(default_factory=list)
    """The given locations, normalized, in which no source was found."""
