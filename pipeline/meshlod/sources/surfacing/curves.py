"""Many polylines in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from meshlod.errors import InputError


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def check_finite(points: np.ndarray) -> None:
    """Also refuses values beyond float32, which no dataset can hold and whose squares overflow."""
    usable = np.abs(points) <= np.finfo(np.float32).max
    if not usable.all():
        row = int(np.argmin(usable.all(axis=1)))
        raise InputError(f"point {row} has a NaN, infinite or huge coordinate: {points[row].tolist()}")


@dataclass(frozen=True, slots=True, eq=False)
class Curves:
    points: np.ndarray
    """(n, 3) float64, curve after curve. A closed curve ends with its first point again."""
    sizes: np.ndarray
    """The number of points in each curve, at least 1."""
    spoiled: int = 0
    """How many more curves the file has, which are left out for a NaN or infinite point."""

    @staticmethod
    def of(points: np.ndarray, sizes: np.ndarray | Sequence[int]) -> "Curves":
        """From a file's arrays, which may hold curves of no points."""
        check_finite(points)
        sizes = np.asarray(sizes, np.int64)
        return Curves(points.astype(np.float64, copy=False), sizes[sizes > 0])

    @staticmethod
    def finite_of(points: np.ndarray, sizes: np.ndarray) -> "Curves":
        """Like `of`, but up to 1% of the curves, or one of several, may be spoiled."""
        bad_points = np.flatnonzero(~np.isfinite(points).all(axis=1))
        spoiled = np.unique(np.searchsorted(np.cumsum(sizes), bad_points, side="right"))
        if not 0 < len(spoiled) <= min(max(1, len(sizes) // 100), len(sizes) - 1):
            return Curves.of(points, sizes)
        kept = ~np.isin(np.arange(len(sizes)), spoiled)
        return replace(Curves.of(points[np.repeat(kept, sizes)], sizes[kept]), spoiled=len(spoiled))

    @staticmethod
    def concatenate(groups: Sequence["Curves"]) -> "Curves":
        return Curves(np.concatenate([g.points for g in groups]), np.concatenate([g.sizes for g in groups]))

    @property
    def first(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def last(self) -> np.ndarray:
        return np.cumsum(self.sizes) - 1

    def keeping(self, kept: np.ndarray) -> "Curves":
        """Only the points of a mask, which must leave one in each curve."""
        return Curves(self.points[kept], np.add.reduceat(kept.astype(np.int64), self.first))

    def without_repeats(self, tolerance: float) -> "Curves":
        moved = np.r_[True, lengths(np.diff(self.points, axis=0)) > tolerance]
        moved[self.first] = True
        return self.keeping(moved)


def check_indices(indices: np.ndarray, points: int) -> None:
    outside = (indices < 0) | (indices >= points)
    if outside.any():
        raise InputError(
            f"a line has a point index out of range: {indices[outside][0]}, with {points} points"
        )


def indexed_curves(points: np.ndarray, sizes: np.ndarray, indices: np.ndarray) -> Curves:
    """Curves given as runs of `sizes` indices into (n, 3) points. Lone segments are chained."""
    if (sizes == 2).all():
        return chain_segments(points, indices.reshape(-1, 2))
    check_indices(indices, len(points))
    return Curves.finite_of(points[indices], sizes)


def chain_segments(points: np.ndarray, segments: np.ndarray) -> Curves:
    """Join (m, 2) segments, in any order and direction, into curves that end only at tips and junctions."""
    check_finite(points)
    check_indices(segments, len(points))
    if not len(segments):
        return Curves.of(points[:0], [])
    points, same = np.unique(points + 0.0, axis=0, return_inverse=True)
    pairs = np.sort(same.reshape(-1)[segments], axis=1)
    pairs = np.stack(np.divmod(np.unique(pairs[:, 0] * len(points) + pairs[:, 1]), len(points)), axis=1)
    dots = pairs[:, 0] == pairs[:, 1]
    lone = np.setdiff1d(pairs[dots, 0], pairs[~dots])

    # Each segment is two steps, 2s and 2s + 1, in opposite directions.
    tail = pairs[~dots].reshape(-1)
    step = np.arange(len(tail))
    by_tail = np.argsort(tail, kind="stable")
    passing = by_tail[np.bincount(tail)[tail[by_tail]] == 2].reshape(-1, 2)
    following = step.copy()
    following[passing ^ 1] = passing[:, ::-1]

    end, _, lowest = _follow(following)
    loop_starts = step[(following[end] != end) & (lowest == step) & (step % 2 == 0)]
    for cut in (following[loop_starts ^ 1] ^ 1, loop_starts ^ 1):
        following[cut] = cut
    end, remaining, _ = _follow(following)

    forward = step[end < end[step ^ 1]]
    forward = forward[np.lexsort((-remaining[forward], end[forward]))]
    stops = np.flatnonzero(remaining[forward] == 0)
    visited = np.insert(tail[forward], stops + 1, tail[forward[stops] ^ 1])
    sizes = np.r_[np.diff(stops, prepend=-1) + 1, np.ones(len(lone), np.int64)]
    return Curves.of(points[np.r_[visited, lone]], sizes)


def _follow(following: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By pointer doubling: where each step's chain ends, how far off that is, and its lowest step."""
    lowest = np.arange(len(following))
    end, remaining = following, (following != lowest).astype(np.int64)
    for _ in range(len(following).bit_length()):
        lowest, remaining, end = np.minimum(lowest, lowest[end]), remaining + remaining[end], end[end]
    return end, remaining, lowest
