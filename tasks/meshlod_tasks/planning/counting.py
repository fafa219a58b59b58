"""Count the segments of each index that are wanted and that are left out, without a row for either."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.sources.grouping.choosing import IdChoice
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.indexing import PieceIndex

EXAMPLES = 1000


class Selection(NamedTuple):
    """Which of the segments that have pieces are built."""

    chosen: IdChoice | None = None
    min_voxels: int = 0

    def divide(self, index: PieceIndex, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which `SEGMENT` rows are wanted, and which are skipped. The viewer never draws the id 0."""
        chosen = self.chosen(segments["id"]) if self.chosen else np.ones(len(segments), np.bool_)
        sound = (segments["id"] > 0) & (segments["voxels"] >= (self.min_voxels if index.source.frame else 0))
        return chosen & sound, chosen & ~sound


@dataclass
class Counts:
    found: int = 0
    wanted: int = 0
    triangles: int = 0
    skipped: int = 0
    first_skipped: list[int] = field(default_factory=list)
    first_absent: list[int] = field(default_factory=list)
    """Of the chosen ids."""
    voxels: int = 0
    largest: tuple[int, int] = (0, 0)
    """The voxels and the id of the largest segment."""
    highest_id: int = 0

    def add(self, other: "Counts") -> None:
        for name in ("found", "wanted", "triangles", "skipped", "voxels"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.first_skipped = sorted(self.first_skipped + other.first_skipped)[:EXAMPLES]
        self.first_absent = sorted(self.first_absent + other.first_absent)[:1]
        self.largest, self.highest_id = (
            max(self.largest, other.largest),
            max(self.highest_id, other.highest_id),
        )


def count_segments(indexes: Sequence[PieceIndex], selection: Selection, workers: Workers) -> list[Counts]:
    counts = [Counts() for _ in indexes]
    places = [(number, at) for number, index in enumerate(indexes) for at in range(len(index.summaries))]
    calls = (partial(_count_bin, indexes[number], at, selection) for number, at in places)
    rows = sum(summary.segments for index in indexes for summary in index.summaries)
    workers.each(
        "index", calls, len(places), lambda n, more: counts[places[n][0]].add(more), "bins counted", rows
    )
    return counts


def _count_bin(index: PieceIndex, number: int, selection: Selection) -> Counts:
    segments = index.read(number)
    ids, (wanted, skipped) = segments["id"], selection.divide(index, segments)
    counts = Counts(len(ids), int(wanted.sum()), int(segments["triangles"][wanted].sum()), int(skipped.sum()))
    counts.first_skipped = ids[skipped][:EXAMPLES].tolist()
    if selection.chosen and (only := selection.chosen.only) is not None:
        counts.first_absent = np.setdiff1d(only[index.bins.shards(only) == number], ids)[:1].tolist()
    if len(ids):
        counts.voxels, counts.highest_id = int(segments["voxels"].sum()), int(ids[-1])
        counts.largest = segments[["voxels", "id"]][segments["voxels"].argmax()].item()
    return counts
