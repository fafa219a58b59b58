"""What a dataset holds in all, and the `info` that makes it visible."""

import json
from collections import Counter
from dataclasses import dataclass, field

from meshlod.config.settings import Settings
from meshlod.precomputed.info import parse_object
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.record.ledger import Row

_AXES = "anatomical_axes"
"""Our own member of `info`, by which `view`, `link` and `site` stand a brain upright."""


@dataclass
class Contents:
    """Totals over segments."""

    segments: int = 0
    bytes: int = 0
    triangles: int = 0
    units: Counter[str] = field(default_factory=Counter)
    bounds: list[float] = field(default_factory=list)
    """The least x, y and z, then the greatest, in nm."""
    encoders: Counter[int] = field(default_factory=Counter)
    spaces: dict[str, int] = field(default_factory=dict)
    """Each space that a source declares, with one segment that is in it."""
    axes: set[str] = field(default_factory=set)

    def add(self, row: Row) -> None:
        self.segments += 1
        self.bytes += row.data_size + row.manifest_size
        self.triangles += row.triangles
        self.units[row.unit] += 1
        self.encoders[row.encoder] += 1
        old = self.bounds or row.bounds
        self.bounds = [*map(min, old[:3], row.bounds[:3]), *map(max, old[3:], row.bounds[3:])]
        if row.space:
            self.spaces.setdefault(row.space, row.id)
        if row.axes:
            self.axes.add(row.axes)


@dataclass
class Publication:
    """What publishing found and did."""

    contents: Contents
    changes: list[str]
    """A line for each segment property that changed."""
    notes: list[str]
    names: dict[int, str]
    """The labels of the segments that the report may list."""


def write_info(destination: Destination, settings: Settings, contents: Contents) -> None:
    """Write `info` if it changes. One that is already there keeps any members that the user has added."""
    assert destination.record
    store = destination.store
    stored = store.read("info") if destination.has_info else None
    members = parse_object(stored or destination.record.layout.info(settings).to_bytes())
    marked = dict(members)
    if len(contents.axes) == 1:
        (marked[_AXES],) = contents.axes
    elif contents.axes:
        marked.pop(_AXES, None)
    if stored is None or marked != members:
        store.write("info", json.dumps(marked, indent=2).encode() + b"\n")
