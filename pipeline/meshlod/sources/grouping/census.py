"""Count the distinct labels of many blocks without holding them all."""

from dataclasses import dataclass, field, fields

import numpy as np

MOST_SAMPLED = 1 << 17
_MIXER = np.uint64(0xD6E8FEB86659FD93)


@dataclass(frozen=True, slots=True)
class IdSample:
    """The ids with the least hashes: all of a small set, and enough of a large one to tell its size to 1%."""

    ids: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    """Ascending."""
    reach: int = 2**64 - 1
    """Ids with a greater hash were left out."""

    @staticmethod
    def of(ids: np.ndarray, reach: int = 2**64 - 1) -> "IdSample":
        ids = np.sort(ids, kind="stable")
        ids = np.delete(ids, np.flatnonzero(ids[1:] == ids[:-1]))
        hashes = _hashes(ids)
        if len(ids) > MOST_SAMPLED:
            reach = min(reach, int(np.partition(hashes, MOST_SAMPLED - 1)[MOST_SAMPLED - 1]))
        return IdSample(ids[hashes <= np.uint64(reach)], reach)

    def __add__(self, other: "IdSample") -> "IdSample":
        return IdSample.of(np.concatenate([self.ids, other.ids]), min(self.reach, other.reach))

    def __bool__(self) -> bool:
        return bool(len(self.ids))

    def __str__(self) -> str:
        if self.reach == 2**64 - 1:
            return f"{len(self.ids):,}"
        return f"about {float(f'{len(self.ids) * 2**64 / self.reach:.2g}'):,.0f}"

    def shared_with(self, other: "IdSample") -> "IdSample":
        return IdSample(np.intersect1d(self.ids, other.ids, assume_unique=True), min(self.reach, other.reach))


@dataclass(frozen=True, slots=True)
class LabelCensus:
    """What a grouping made of the labels of some blocks. Two add up."""

    labels: IdSample = field(default_factory=IdSample)
    """Those that a mapping was asked about."""
    unmapped: IdSample = field(default_factory=IdSample)
    mapped_to: IdSample = field(default_factory=IdSample)
    regions: IdSample = field(default_factory=IdSample)
    """Those that a hierarchy was asked about."""
    outside_hierarchy: IdSample = field(default_factory=IdSample)
    zeros: IdSample = field(default_factory=IdSample)
    """The label that stands for the value 0, if it was met."""

    def __add__(self, other: "LabelCensus") -> "LabelCensus":
        return LabelCensus(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def _hashes(ids: np.ndarray) -> np.ndarray:
    for _ in range(2):
        ids = (ids ^ (ids >> np.uint64(32))) * _MIXER
    return ids
