"""Closed tubes around curves, all curves at once."""

import numpy as np

from meshlod.mesh import Mesh
from meshlod.sources.surfacing.curves import Curves, lengths
from meshlod.sources.surfacing.limits import check_generated

# A mitre on a turn sharper than about 105 degrees is a spike, so the tube ends there and starts again.
_LONGEST_MITRE = 1.3
_SMOOTHING_ROUNDS = 12


def default_radius(curves: Curves) -> float:
    """A few pixels when all curves are in view, yet slender beside a typical curve of a wireframe."""
    if not len(curves.points):
        return 1.0
    travelled = np.r_[0, np.cumsum(lengths(np.diff(curves.points, axis=0)))]
    spans = travelled[curves.last] - travelled[curves.first]
    radius = float(lengths(np.ptp(curves.points, axis=0))) / 300
    if spans.any():
        radius = min(radius, float(np.median(spans[spans > 0])) / 10)
    return float(f"{radius:.2g}") or 1.0


def tube_triangles(curves: Curves, sides: int) -> int:
    """Close to what `tubes` makes, without making it."""
    return 2 * sides * len(curves.points) - 4 * len(curves.sizes)


def tubes(curves: Curves, radius: float, sides: int) -> Mesh:
    """One closed, outward surface for each curve: capped if the curve is open, a ring if it is closed."""
    check_generated(tube_triangles(curves, sides), "the tubes", "use fewer tube sides or fewer curves")
    curves = _stretch_points(curves.without_repeats(radius * 1e-6), radius)
    for round_ in range(_SMOOTHING_ROUNDS):
        kinks = _Joints(curves).kinks(radius)
        if not kinks.any():
            break
        curves = curves.keeping(~_negligible(curves, kinks, radius, round_ % 2))
    else:
        curves = _break_at(curves, _Joints(curves).kinks(radius))
    return swept(curves, radius, sides)


def swept(curves: Curves, radius: float | np.ndarray, sides: int) -> Mesh:
    """Tubes around curves that have no `sharp_turns`, with one radius or one for each point."""
    joints = _Joints(curves)
    return Mesh(_rings(joints, np.reshape(radius, (-1, 1)), sides), _faces(joints, sides))


def sharp_turns(curves: Curves, radii: np.ndarray) -> np.ndarray:
    return _Joints(curves).kinks(radii)


class _Joints:
    """The directions in which each point is reached and left. They are the same at an open end."""

    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        points, first, last = curves.points, curves.first, curves.last
        self.closed = (curves.sizes > 3) & (points[first] == points[last]).all(axis=1)
        steps = np.diff(points, axis=0, append=points[:1])
        steps[last] = steps[np.where(self.closed, first, last - 1)]
        self.length = lengths(steps)
        self.leaving = steps / np.maximum(self.length, 1e-300)[:, None]
        self.arriving = np.roll(self.leaving, 1, axis=0)
        self.arriving[first] = self.leaving[np.where(self.closed, last - 1, first)]
        self.cosine = _dot(self.arriving, self.leaving).clip(-1 + 1e-12, 1)

    def kinks(self, radius: float | np.ndarray) -> np.ndarray:
        """The points whose ring would be a spike, or would pass through the next ring."""
        mitre = np.sqrt((1 - self.cosine) / (1 + self.cosine))
        kinks = mitre > _LONGEST_MITRE
        mitre[kinks] = 0
        crowded = radius * (mitre + np.roll(mitre, -1)) > self.length
        crowded[self.curves.last] = False
        kinks |= (crowded | np.roll(crowded, 1)) & (mitre > 0)
        first, last = self.curves.first, self.curves.last
        kinks[first] = kinks[last] = (kinks[first] | kinks[last]) & self.closed
        return kinks


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=1)


def _stretch_points(curves: Curves, radius: float) -> Curves:
    """A curve of one point becomes a stub as long as it is wide."""
    lone = curves.sizes == 1
    if not lone.any():
        return curves
    points = np.repeat(curves.points, np.repeat(1 + lone, curves.sizes), axis=0)
    stretched = Curves(points, curves.sizes + lone)
    points[stretched.first[lone], 2] -= radius
    points[stretched.last[lone], 2] += radius
    return stretched


def _negligible(curves: Curves, kinks: np.ndarray, radius: float, parity: int) -> np.ndarray:
    """Every other kink that is mere jitter: the tube still holds the point when it is skipped."""
    dropped = kinks.copy()
    dropped[parity::2] = dropped[curves.first] = dropped[curves.last] = False
    at = np.flatnonzero(dropped)
    chord, offset = curves.points[at + 1] - curves.points[at - 1], curves.points[at] - curves.points[at - 1]
    squared = _dot(chord, chord)
    along = (_dot(offset, chord) / np.maximum(squared, 1e-300)).clip(0, 1)
    dropped[at] = (lengths(offset - along[:, None] * chord) < 0.4 * radius) & (squared > 0)
    return dropped


def _break_at(curves: Curves, kinks: np.ndarray) -> Curves:
    """End the curves at the kinks, and start new ones there."""
    first, last = curves.first, curves.last
    # A loop whose seam is a kink is broken in the middle too, or it would still count as closed.
    kinks[((first + last) // 2)[kinks[first]]] = True
    kinks[first] = kinks[last] = False
    copies = 1 + kinks
    place = np.cumsum(copies) - copies
    ends = np.sort(np.r_[place[kinks], place[last]])
    broken = Curves(np.repeat(curves.points, copies, axis=0), np.diff(ends, prepend=-1))
    kinks = _Joints(broken).kinks(0)
    return _break_at(broken, kinks) if kinks.any() else broken


def _rings(joints: _Joints, radius: np.ndarray, sides: int) -> np.ndarray:
    """A mitred ring at each point, turned so that the tube does not twist."""
    curves, leaving, arriving = joints.curves, joints.leaving, joints.arriving
    first, last, sizes = curves.first, curves.last, curves.sizes
    across = np.cross(leaving, np.eye(3)[np.abs(leaving).argmin(axis=1)])
    across /= np.maximum(lengths(across), 1e-300)[:, None]
    up = np.cross(leaving, across)

    # Each ring starts from an arbitrary frame. Carrying the previous frame round the bend tells
    # how far the two differ, and a running sum of that replaces a walk along the curve.
    bisector = (arriving + leaving) / (1 + joints.cosine)[:, None]
    carried = np.roll(across, 1, axis=0)
    carried -= _dot(carried, leaving)[:, None] * bisector
    angle = np.cumsum(np.arctan2(_dot(carried, up), _dot(carried, across)))
    angle -= np.repeat(angle[first], sizes)
    # A loop comes back rotated; spread that along it.
    surplus = ((angle[last] + np.pi) % (2 * np.pi) - np.pi) * joints.closed / (sizes - 1)
    angle -= np.repeat(surplus, sizes) * (np.arange(len(angle)) - np.repeat(first, sizes))

    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    across, up = cos * across + sin * up, cos * up - sin * across
    for axis in (across, up):
        axis -= _dot(axis, bisector)[:, None] * leaving
    rings = np.empty((len(angle), sides, 3))
    for side, turn in enumerate(np.arange(sides) * 2 * np.pi / sides):
        rings[:, side] = curves.points + radius * np.cos(turn) * across + radius * np.sin(turn) * up
    return np.delete(rings, last[joints.closed], axis=0).reshape(-1, 3)


def _faces(joints: _Joints, sides: int) -> np.ndarray:
    first, last, closed = joints.curves.first, joints.curves.last, joints.closed
    own_ring = np.ones(len(joints.length), bool)
    own_ring[last[closed]] = False
    ring = ((np.cumsum(own_ring) - 1) * sides).astype(np.int32)
    ring[last[closed]] = ring[first[closed]]

    starts = np.delete(np.arange(len(ring)), last)
    here, there = ring[starts, None], ring[starts + 1, None]
    side = np.arange(sides, dtype=np.int32)
    beside = np.roll(side, -1)
    corners = (here + side, here + beside, there + beside, here + side, there + beside, there + side)
    fan = np.stack([np.zeros_like(side[2:]), side[1:-1], side[2:]], axis=1)
    caps = (ring[first[~closed], None, None] + fan[:, ::-1], ring[last[~closed], None, None] + fan)
    return np.concatenate([part.reshape(-1, 3) for part in (np.stack(corners, axis=2), *caps)])
