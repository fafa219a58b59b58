"""Which objects the labels of a volume belong to."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from meshlod.parsing.ids import id_from_name
from meshlod.sources.grouping.census import IdSample, LabelCensus

ZERO_NAME = "label 0"
ZERO_LABEL = id_from_name(ZERO_NAME)
"""What the value 0 is read as where it is not the background."""

Spread = Callable[[str, Sequence[Callable[[], Any]]], Sequence[Any]]
"""Runs calls that can be pickled on the workers, as a stage of this name, and gives the results in order."""


class Members(NamedTuple):
    """Distinct pairs of uint64, in no set order. A label may have no object, or several."""

    labels: np.ndarray
    objects: np.ndarray

    def where(self, kept: np.ndarray) -> "Members":
        return Members(self.labels[kept], self.objects[kept])


class Grouping(ABC):
    """Small when pickled: large tables lie in a store, where a block looks up only its own labels."""

    digest: str
    """Changes whenever `members` could. It is empty where each label is its own object."""

    @abstractmethod
    def members(self, labels: np.ndarray) -> Members:
        """`labels` are sorted, distinct, non-zero uint64. No object is 0."""

    def census(self, labels: np.ndarray) -> LabelCensus:
        """What a report should know of these labels, which are as for `members`."""
        return LabelCensus(zeros=IdSample.of(labels[labels == ZERO_LABEL]))


class Ungrouped(Grouping):
    """Each label is an object of its own."""

    digest = ""

    def members(self, labels: np.ndarray) -> Members:
        return Members(labels, labels)
