"""The steps from labels to objects: a mapping, then the ancestors in a hierarchy, then the user's choice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshlod.sources.grouping.census import IdSample, LabelCensus
from meshlod.sources.grouping.choosing import StoredChoice
from meshlod.sources.grouping.model import ZERO_LABEL, Grouping, Members
from meshlod.sources.grouping.pairs import StoredPairs
from meshlod.sources.grouping.shelf import fingerprint


@dataclass(frozen=True)
class Regrouping(Grouping):
    mapping: StoredPairs | None = None
    keeps_unmapped: bool = True
    whole: int | None = None
    """The one object of all labels, as of a mask."""
    parents: StoredPairs | None = None
    """For each region, its parent or 0."""
    choice: StoredChoice | None = None
    is_users: bool = True
    """False for a mapping of our own, which lacks labels by design."""

    @cached_property
    def digest(self) -> str:  # type: ignore[override]
        tables = [table and table.digest for table in (self.mapping, self.parents)]
        choice = self.choice and (self.choice.listed.digest, self.choice.excludes)
        return fingerprint(tables, self.keeps_unmapped, self.whole, choice)

    def members(self, labels: np.ndarray) -> Members:
        members = Members(labels, self.objects_of(labels))
        members = members.where(members.objects != 0)
        if self.parents:
            generations = [members]
            while len((young := generations[-1]).labels):
                parents = self.parents.look_up(young.objects)[1]
                generations.append(Members(young.labels, parents).where(parents != 0))
            members = Members(*map(np.concatenate, zip(*generations, strict=True)))
        return members.where(self.choice(members.objects)) if self.choice else members

    def objects_of(self, labels: np.ndarray) -> np.ndarray:
        """Each label's own object, or 0."""
        return self._mapped(labels)[1]

    def census(self, labels: np.ndarray) -> LabelCensus:
        found, objects = self._mapped(labels)
        counted = {"zeros": labels[objects == ZERO_LABEL]}
        if self.mapping and self.is_users:
            counted |= {"labels": labels, "unmapped": labels[~found], "mapped_to": objects[found]}
        if self.parents:
            regions = objects[objects != 0]
            counted |= {"regions": regions, "outside_hierarchy": regions[~self.parents.look_up(regions)[0]]}
        return LabelCensus(**{name: IdSample.of(ids) for name, ids in counted.items()})

    def _mapped(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.mapping:
            return np.ones(len(labels), bool), np.full_like(labels, self.whole) if self.whole else labels
        found, objects = self.mapping.look_up(np.where(labels == ZERO_LABEL, 0, labels))
        return found, np.where(found, objects, labels) if self.keeps_unmapped else objects
