"""What a dataset holds in all, and the `info` that makes it visible."""

import json
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from meshlod.config.settings import Settings
from meshlod.precomputed.columns import Column
from meshlod.precomputed.info import parse_object
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.record.rows import Rows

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

    @staticmethod
    def of(rows: Rows) -> "Contents":
        if not len(table := rows.table):
            return Contents()
        size = int(table["data_size"].sum() + table["manifest_size"].sum())
        bounds = [*table["bounds"][:, :3].min(axis=0).tolist(), *table["bounds"][:, 3:].max(axis=0).tolist()]
        contents = Contents(len(table), size, int(table["triangles"].sum()), bounds=bounds)
        contents.encoders.update(
            {n: count for n, count in enumerate(np.bincount(table["encoder"]).tolist()) if count}
        )
        used, first, counts = np.unique(table["details"], return_index=True, return_counts=True)
        for row, segment, count in zip(used.tolist(), rows.ids[first].tolist(), counts.tolist(), strict=True):
            details = rows.details[row]
            contents.units[details.unit] += count
            if details.space:
                contents.spaces.setdefault(details.space, segment)
            if details.axes:
                contents.axes.add(details.axes)
        return contents

    def add(self, other: "Contents") -> None:
        self.segments += other.segments
        self.bytes += other.bytes
        self.triangles += other.triangles
        self.units += other.units
        self.encoders += other.encoders
        old, new = self.bounds or other.bounds, other.bounds or self.bounds
        self.bounds = [*map(min, old[:3], new[:3]), *map(max, old[3:], new[3:])]
        self.spaces |= {space: min(one, self.spaces.get(space, one)) for space, one in other.spaces.items()}
        self.axes |= other.axes


@dataclass
class Publication:
    """What publishing found and did."""

    contents: Contents
    changes: list[str]
    """A line for each segment property that changed."""
    notes: list[str]
    labels: Column
    listed: int
    """How many segments the properties list."""
    kept: bool = False
    """Whether they hold values that this run did not give."""

    def label_of(self, segment: int) -> str | None:
        return next(iter(self.labels.values[self.labels.ids == segment]), None)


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
