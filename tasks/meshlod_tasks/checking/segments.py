"""The dataset's segments as arrays, with the source of each. The client holds nothing else for a segment."""

import random
from collections.abc import Iterator

import numpy as np

NO_SOURCE = -1


class SegmentRoll:
    """A segment's place is that of its id in `ids`, which ascend."""

    def __init__(self, stored: np.ndarray, voxels: np.ndarray, missing: np.ndarray) -> None:
        self.missing = missing
        """Ids that are already reported to have no mesh."""
        order = np.argsort(stored)
        self.ids, self.listed_voxels = stored[order], voxels[order].astype(np.float64)
        self.sources = np.full(len(order), NO_SOURCE, np.int32)
        """The number of each one's source."""
        self.chosen = np.ones(len(order), bool)
        self._ranks = order
        """Where each comes in the files."""

    def find(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these are in the dataset, and the places of those."""
        places = self.ids.searchsorted(ids)
        present = places < len(self.ids)
        present[present] = self.ids[places[present]] == ids[present]
        return present, places[present]

    def claim(self, ids: np.ndarray, source: int) -> np.ndarray:
        """Give these a source. Returns those that the dataset lacks."""
        present, places = self.find(ids)
        self.sources[places] = source
        return ids[~present]

    def draw(self, count: int, seed: int, among_claimed: bool) -> None:
        claimed = np.flatnonzero(self.sources != NO_SOURCE) if among_claimed else ()
        candidates = claimed if len(claimed) else np.arange(len(self.ids))
        drawn = random.Random(seed).sample(range(len(candidates)), min(count, len(candidates)))
        self.chosen[:] = False
        self.chosen[np.asarray(candidates)[drawn]] = True

    def by_source(self) -> Iterator[tuple[int, np.ndarray]]:
        """The places of the chosen, in the order stored, so that each index of a shard is read once."""
        places = np.flatnonzero(self.chosen)
        places = places[np.lexsort((self._ranks[places], self.sources[places]))]
        for some in np.split(places, np.flatnonzero(np.diff(self.sources[places])) + 1):
            if len(some):
                yield int(self.sources[some[0]]), some
