"""Closed loops in one plane: how they nest and overlap, and how several become one."""

from collections.abc import Callable, Sequence

import numpy as np

from meshlod.sources.surfacing.strips import distances, spread

_RASTER = 48
_BRIDGES_TRIED = 200


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_area(loop: np.ndarray) -> float:
    return float(cross(loop - loop[0], np.roll(loop, -1, axis=0) - loop[0]).sum()) / 2


def _edges(loops: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate(loops), np.concatenate([np.roll(loop, -1, axis=0) for loop in loops])


def _crossings(loops: Sequence[np.ndarray], heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the loops cross horizontal lines: which line, and at what x."""
    a, b = _edges(loops)
    line, edge = np.nonzero((a[:, 1] > heights[:, None]) != (b[:, 1] > heights[:, None]))
    a, b = a[edge], b[edge]
    return line, a[:, 0] + (heights[line] - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0])


def contains(loops: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Which points lie inside an odd number of the loops."""
    line, x = _crossings(loops, points[:, 1])
    return np.bincount(line[x < points[line, 0]], minlength=len(points)) % 2 == 1


def shared_area(a: Sequence[np.ndarray], b: Sequence[np.ndarray]) -> float:
    """Roughly, the area common to two regions, each an outline followed by its holes."""
    low = np.maximum(a[0].min(axis=0), b[0].min(axis=0))
    size = np.minimum(a[0].max(axis=0), b[0].max(axis=0)) - low
    if (size <= 0).any():
        return 0.0
    xs, ys = low[:, None] + size[:, None] * (np.arange(_RASTER) + 0.5) / _RASTER
    both = np.ones((_RASTER, _RASTER), bool)
    for region in (a, b):
        line, x = _crossings(region, ys)
        flips = np.bincount(line * (_RASTER + 1) + np.searchsorted(xs, x), minlength=_RASTER * (_RASTER + 1))
        both &= flips.reshape(_RASTER, -1).cumsum(axis=1)[:, :-1] % 2 == 1
    return float(both.mean() * size.prod())


def join_loops(
    loops: Sequence[np.ndarray],
    flat: np.ndarray,
    suits: Callable[[np.ndarray], np.ndarray] | None = None,
    midpoint: Callable[[int, int], int] | None = None,
) -> np.ndarray:
    """One loop of indices that visits them all, going over short bridges and back.

    `suits` tells which (n, 2) places are good for a bridge's middle; `midpoint` makes a vertex there.
    """
    joined, waiting = loops[0], list(loops[1:])
    starts, ends = _edges([flat[loop] for loop in loops])
    centres = np.array([flat[loop].mean(axis=0) for loop in waiting]).reshape(-1, 2)
    bridges: list[int] = []
    while waiting:
        nearest = int(distances(flat[joined[spread(len(joined))]], centres).min(axis=0).argmin())
        loop = waiting.pop(nearest)
        close = np.argsort(distances(flat[joined], centres[nearest : nearest + 1])[:, 0], kind="stable")
        centres = np.delete(centres, nearest, axis=0)
        here, there = np.union1d(spread(len(joined)), close[:32]), spread(len(loop))
        apart = distances(flat[joined[here]], flat[loop[there]])
        # A vertex that already carries a bridge is visited twice, and only one visit faces the right way.
        apart += np.isin(joined[here], bridges)[:, None] * 2 * apart.max()
        # Each vertex of the new loop offers its shortest bridges, so that the offers lie all round it.
        i = np.argsort(apart, axis=0, kind="stable")[:3]
        j = np.broadcast_to(np.arange(len(there)), i.shape).reshape(-1)
        cost = apart[i.reshape(-1), j]
        i, j = here[i.reshape(-1)], there[j]
        p, q = flat[joined[i]], flat[loop[j]]
        if suits:
            cost += ~suits((p + q) / 2) * cost.max()
        offers = np.argsort(cost, kind="stable")[:_BRIDGES_TRIED]
        best = next((k for k in offers if not _blocked(p[k], q[k], starts, ends)), offers[0])
        at, to = int(i[best]), int(j[best])
        bridges += [int(joined[at]), int(loop[to])]
        starts, ends = np.vstack([starts, p[best]]), np.vstack([ends, q[best]])
        joined = np.r_[joined[: at + 1], loop[to:], loop[: to + 1], joined[at:]]

    if midpoint:
        for a, b in zip(bridges[::2], bridges[1::2], strict=True):
            after = np.roll(joined, -1)
            crossing = ((joined == a) & (after == b)) | ((joined == b) & (after == a))
            joined = np.insert(joined, np.flatnonzero(crossing) + 1, midpoint(a, b))
    return joined


def _blocked(p: np.ndarray, q: np.ndarray, a: np.ndarray, b: np.ndarray) -> bool:
    """Whether an edge from `a` to `b` meets the bridge anywhere between its ends."""
    straddles = cross(b - a, p - a) * cross(b - a, q - a) < 0
    return bool((straddles & (cross(q - p, a - p) * cross(q - p, b - p) <= 0)).any())
