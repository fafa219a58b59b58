"""The sets of a block's labels that its objects are made of, and the block's voxels painted by set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshlod.sources.grouping.model import Members
from meshlod.sources.pieces.rows import run_starts, spans


class LabelSets(NamedTuple):
    """A row for each distinct set. Objects that have the same labels here share one."""

    hashes: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    labels: np.ndarray
    """Each set's labels ascend, `counts` of them from `starts`."""

    @property
    def least(self) -> np.ndarray:
        return self.labels[self.starts]

    def where(self, kept: np.ndarray) -> "LabelSets":
        return LabelSets(self.hashes[kept], self.starts[kept], self.counts[kept], self.labels)

    def members(self) -> np.ndarray:
        return self.labels[spans(self.starts, self.counts)]

    def disjoint_runs(self) -> Iterator[np.ndarray]:
        """Rows of sets that share no label, so that one array can hold them all."""
        distinct, places = np.unique(self.members(), return_inverse=True)
        if len(distinct) == len(places):
            yield np.arange(len(self.hashes))
            return
        taken: list[np.ndarray] = []
        runs, own = np.empty(len(self.hashes), np.int64), np.split(places, self.counts.cumsum()[:-1])
        for row in np.argsort(-self.counts, kind="stable").tolist():
            run = next((run for run, used in enumerate(taken) if not used[own[row]].any()), len(taken))
            if run == len(taken):
                taken.append(np.zeros(len(distinct), np.bool_))
            taken[run][own[row]], runs[row] = True, run
        yield from (np.flatnonzero(runs == run) for run in range(len(taken)))


def label_sets(members: Members) -> tuple[LabelSets, np.ndarray, np.ndarray]:
    """The sets, the objects, and each object's row among the sets."""
    order = np.lexsort((members.labels, members.objects))
    labels, objects = members.labels[order], members.objects[order]
    starts = run_starts(objects)
    hashes = np.add.reduceat(_mixed(labels), starts) if len(starts) else labels
    distinct, first, rows = np.unique(hashes, return_index=True, return_inverse=True)
    counts = np.diff(starts, append=len(labels))
    return LabelSets(distinct, starts[first], counts[first], labels), objects[starts], rows


class VoxelRuns:
    """A block's voxels as runs of one label, which are far fewer to look up."""

    def __init__(self, voxels: np.ndarray) -> None:
        self._flipped = voxels.strides[0] < voxels.strides[2]
        ordered = voxels.T if self._flipped else voxels
        flat, self._shape = ordered.reshape(-1), ordered.shape
        starts = run_starts(flat)
        self._values, self._lengths = flat[starts].astype(np.uint64), np.diff(starts, append=len(flat))

    def labels(self) -> np.ndarray:
        ascending = np.sort(self._values)
        distinct = ascending[run_starts(ascending)]
        return distinct[distinct > 0]

    def painted(self, sets: LabelSets) -> np.ndarray:
        """Each voxel as 1 plus the row of the set that has its label, or 0. The sets must be disjoint."""
        labels, count = sets.members(), len(sets.hashes)
        numbers = np.arange(1, count + 1, dtype=np.uint32).repeat(sets.counts)
        order = np.argsort(labels)
        rows = order.take(labels[order].searchsorted(self._values), mode="clip")
        painted = (numbers[rows] * (labels[rows] == self._values)).repeat(self._lengths).reshape(self._shape)
        return painted.T if self._flipped else painted


def _mixed(labels: np.ndarray) -> np.ndarray:
    """A one-to-one hash, whose sums tell sets apart."""
    mixed = (labels ^ labels >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return mixed ^ mixed >> np.uint64(31)
