"""A closed surface through a stack of contours, whose points are all among its vertices."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.surfacing.outlines import join_loops
from meshlod.sources.surfacing.planes import Contour, Plane, match
from meshlod.sources.surfacing.polygons import triangulate
from meshlod.sources.surfacing.strips import band


class Stacking:
    """The direction in which contours are stacked, and the planes that they lie in."""

    def __init__(self, contours: Sequence[np.ndarray], levels: Sequence[int]) -> None:
        """`levels` numbers the file's own grouping, which counts only where contours are not quite flat."""
        centred = np.concatenate([contour - contour.mean(axis=0) for contour in contours])
        spreads = (centred[:, :, None] * centred[:, None, :]).sum(axis=0)
        # Rounded, so that the last bits of one machine's LAPACK do not reach the output.
        normal, across, _ = np.linalg.eigh(spreads)[1].T.round(9)
        normal, across = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in (normal, across))
        if np.abs(normal).max() == 1:
            across = np.roll(normal, 1)
        self.axes = np.array([across, np.cross(normal, across), normal])

        along = [self.project(contour)[:, 2] for contour in contours]
        heights = np.array([values.mean() for values in along])
        warp = max(float(np.ptp(values)) for values in along)
        tolerance = 2e-4 * float(np.abs(centred).max())
        if warp > tolerance:
            level = np.unique(levels, return_inverse=True)[1]
            heights = (np.bincount(level, heights) / np.bincount(level))[level]
        order = np.argsort(heights, kind="stable")
        self.planes = np.split(order, np.flatnonzero(np.diff(heights[order]) > tolerance) + 1)
        """The numbers of the contours in each plane, from the lowest up."""
        self.heights = np.array([heights[plane].mean() for plane in self.planes])
        self.layered = len(self.planes) > 1 and warp < float(np.median(np.diff(self.heights)))
        """Whether there are several planes, further apart than any contour strays from its own."""

    def project(self, points: np.ndarray) -> np.ndarray:
        return (points[:, None, :] * self.axes).sum(axis=2)


def stack_surface(contours: Sequence[np.ndarray], stacking: Stacking) -> Mesh:
    """`contours` are (n, 3) closed loops of either winding, without their first point repeated."""
    if len(stacking.planes) < 2:
        raise InputError("a stack needs contours in at least two planes, found one")
    surface = _Surface(np.concatenate(contours), stacking)
    loops = np.split(np.arange(len(surface.points)), np.cumsum([len(contour) for contour in contours])[:-1])
    planes = [
        Plane([loops[number] for number in numbers], surface.flat, height)
        for numbers, height in zip(stacking.planes, stacking.heights.tolist(), strict=True)
    ]

    goes_up: set[Contour] = set()
    goes_down: set[Contour] = set()
    for lower, upper in pairwise(planes):
        for below, above in match(lower, upper):
            surface.wall(surface.joined(below, lower, upper), surface.joined(above, upper, lower))
            goes_up.update(below)
            goes_down.update(above)

    joined = goes_up | goes_down
    for number, plane in enumerate(planes):
        for side, continuing in ((-1, goes_down), (1, goes_up)):
            beyond = planes[min(max(number + side, 0), len(planes) - 1)]
            # What shows in one plane only is given a thickness, or its two lids would coincide.
            rise = (beyond.height - plane.height) / 3
            rims = {
                contour: contour.index
                if contour in joined or not rise
                else surface.extrude(contour.index, rise)
                for contour in plane.contours
                if contour not in continuing
            }
            surface.lids(rims, side)
    return Mesh(surface.points, np.concatenate(surface.faces))


class _Surface:
    """The mesh as it grows."""

    def __init__(self, points: np.ndarray, stacking: Stacking) -> None:
        self.normal = stacking.axes[2]
        self.count = len(points)
        self._store = np.c_[points, stacking.project(points - points[0])[:, :2]]
        self.faces = [np.empty((0, 3), np.int64)]

    @property
    def points(self) -> np.ndarray:
        return self._store[: self.count, :3]

    @property
    def flat(self) -> np.ndarray:
        return self._store[: self.count, 3:]

    def _add(self, rows: np.ndarray, rise: float) -> np.ndarray:
        added = np.arange(self.count, self.count + len(rows))
        self.count += len(rows)
        if self.count > len(self._store):
            self._store = np.resize(self._store, (2 * self.count, 5))
        self._store[added] = rows + np.r_[rise * self.normal, 0, 0]
        return added

    def wall(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.faces.append(band(lower, upper, self.flat))

    def joined(self, contours: list[Contour], own: Plane, other: Plane) -> np.ndarray:
        """One loop for a branching. Each bridge arches halfway to the other plane, and forms the saddle."""
        if len(contours) == 1:
            return contours[0].index
        rise = (other.height - own.height) / 2
        return join_loops(
            [contour.index for contour in contours],
            self.flat,
            suits=lambda places: own.is_solid(places) != other.is_solid(places),
            midpoint=lambda a, b: int(self._add(self._store[[a, b]].mean(axis=0)[None], rise)[0]),
        )

    def extrude(self, loop: np.ndarray, rise: float) -> np.ndarray:
        rim = self._add(self._store[loop], rise)
        self.wall(*((loop, rim) if rise > 0 else (rim, loop)))
        return rim

    def lids(self, rims: dict[Contour, np.ndarray], side: int) -> None:
        """Close the contours that end on this side (1 above, -1 below), given with the outer ones first."""
        pierced = set()
        for contour, rim in rims.items():
            if contour in pierced:
                continue
            holes = [child for child in contour.children if child in rims]
            pierced.update(holes)
            loop = join_loops([rim, *(rims[hole] for hole in holes)], self.flat)
            lid = triangulate(self.points[loop], np.array([len(loop)]), np.arange(len(loop)))
            self.faces.append(loop[lid.faces[:, ::side]])
