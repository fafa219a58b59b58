"""Contours in parallel planes: which are holes, and which continue from one plane to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.surfacing.limits import MAX_CONTOURS_IN_PLANE
from meshlod.sources.surfacing.outlines import contains, shared_area, signed_area
from meshlod.sources.surfacing.strips import distances, spread

_STEEPEST_DRIFT = 3
"""How many plane spacings apart two contours may lie and still be joined, if neither has a partner."""


@dataclass(eq=False)
class Contour:
    index: np.ndarray
    """Its points in the whole stack, with the solid on their left."""
    outline: np.ndarray
    """The same points, within the plane."""
    parent: "Contour | None" = None
    children: list["Contour"] = field(default_factory=list)
    depth: int = 0

    @property
    def is_hole(self) -> bool:
        return self.depth % 2 == 1

    @property
    def region(self) -> list[np.ndarray]:
        return [self.outline, *(child.outline for child in self.children)]


class Plane:
    def __init__(self, loops: Sequence[np.ndarray], flat: np.ndarray, height: float) -> None:
        if len(loops) > MAX_CONTOURS_IN_PLANE:
            raise InputError(
                f"one plane holds {len(loops):,} contours, above the limit of {MAX_CONTOURS_IN_PLANE:,}"
            )
        self.height = height
        by_size = sorted(loops, key=lambda loop: -abs(signed_area(flat[loop])))
        self.contours = [Contour(loop, flat[loop]) for loop in by_size]
        self.low = np.array([contour.outline.min(axis=0) for contour in self.contours])
        self.high = np.array([contour.outline.max(axis=0) for contour in self.contours])
        for number, contour in enumerate(self.contours):
            some = contour.outline[spread(len(contour.outline))]
            larger = [self.contours[other] for other in self._near(contour)[::-1] if other < number]
            contour.parent = next((c for c in larger if contains([c.outline], some).mean() > 0.75), None)
            if contour.parent:
                contour.parent.children.append(contour)
                contour.depth = contour.parent.depth + 1
            if (signed_area(contour.outline) < 0) != contour.is_hole:
                contour.index, contour.outline = contour.index[::-1], contour.outline[::-1]

    def _near(self, contour: Contour) -> list[int]:
        low, high = contour.outline.min(axis=0), contour.outline.max(axis=0)
        return np.flatnonzero(((self.low <= high) & (self.high >= low)).all(axis=1)).tolist()

    def near(self, contour: Contour) -> list[Contour]:
        """Those whose boxes meet the contour's."""
        return [self.contours[number] for number in self._near(contour)]

    def is_solid(self, points: np.ndarray) -> np.ndarray:
        return contains([contour.outline for contour in self.contours], points)


def match(lower: Plane, upper: Plane) -> list[tuple[list[Contour], list[Contour]]]:
    """The groups of contours, below and above, that one wall joins. The other contours end here."""
    reach = _STEEPEST_DRIFT * (upper.height - lower.height)
    groups: dict[Contour, list[Contour]] = {}

    def link(a: Contour, b: Contour) -> None:
        kept, merged = groups.setdefault(a, [a]), groups.setdefault(b, [b])
        if kept is not merged:
            kept += merged
            groups.update(dict.fromkeys(merged, kept))

    def may_link(a: Contour, b: Contour) -> bool:
        if a.is_hole and b.is_hole:
            return a.parent in groups and b.parent in groups[a.parent]
        return a.is_hole == b.is_hole

    for holes in (False, True):
        below, above = ([c for c in plane.contours if c.is_hole == holes] for plane in (lower, upper))
        for a in below:
            for b in upper.near(a):
                if may_link(a, b) and shared_area(a.region, b.region):
                    link(a, b)
        # A thin, slanting structure need not overlap itself from one plane to the next.
        alone = not holes and len(below) == len(above) == 1
        below, above = ([c for c in side if c not in groups] for side in (below, above))
        for own, others in ((below, above), (above, below)):
            for a, b, gap in _nearest(own, others):
                if may_link(a, b) and (gap <= reach or alone):
                    link(a, b)

    # A hole with no partner is the end of a cavity if the other plane covers it. If not, it opens sideways.
    for plane, other in ((lower, upper), (upper, lower)):
        for hole in plane.contours:
            if hole.is_hole and hole not in groups and hole.parent in groups:
                partners = set(groups[hole.parent])
                beyond = [c for c in other.near(hole) if c in partners and not c.is_hole]
                covered = sum(shared_area([hole.outline], [c.outline]) for c in beyond)
                if covered < abs(signed_area(hole.outline)) / 2:
                    link(hole.parent, hole)

    from_below = set(lower.contours)
    return [
        ([c for c in group if c in from_below], [c for c in group if c not in from_below])
        for group in {id(group): group for group in groups.values()}.values()
    ]


def _nearest(own: list[Contour], others: list[Contour]) -> Iterable[tuple[Contour, Contour, float]]:
    """For each contour, the other whose centre is closest, and the gap between their outlines."""
    centres = np.array([other.outline.mean(axis=0) for other in others])
    for a in own if others else ():
        b = others[int(distances(a.outline.mean(axis=0)[None], centres).argmin())]
        yield a, b, float(distances(*(c.outline[spread(len(c.outline))] for c in (a, b))).min())
