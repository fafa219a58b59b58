"""Bands of triangles between neighbouring rows or loops of points."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meshlod.mesh import Mesh
from meshlod.sources.surfacing.curves import lengths

_MATCHED_POINTS = 200


def sheet(rows: Sequence[np.ndarray], wrap: bool) -> Mesh:
    """Join each row to the next: point by point if they are equally long, else by distance along them."""
    starts = np.cumsum([0, *map(len, rows)])
    paths = [np.arange(start, start + len(row)) for start, row in zip(starts, rows, strict=False)]
    if wrap:
        paths = [np.r_[path, path[0]] for path in paths]
    points = np.concatenate(rows)
    bands = []
    for a, b in pairwise(paths):
        if len(a) == len(b):
            bands.append(_zip_up(a, b, np.arange(len(a) - 1), np.arange(len(b) - 1)))
        else:
            bands.append(_zip_up(a, b, _progress(points[a]), _progress(points[b])))
    return Mesh(points, np.concatenate(bands))


def band(lower: np.ndarray, upper: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """The wall between two loops of indices into (n, 2) `flat`, facing right of their direction."""
    a, b = flat[lower], flat[upper]
    # A loop that has moved or shrunk matches better once fitted to the other; one that grew a limb does not.
    fitted = (b - b.min(axis=0)) * np.ptp(a, axis=0) / np.maximum(np.ptp(b, axis=0), 1e-30) + a.min(axis=0)
    some_a, some_b = spread(len(a)), spread(len(b))
    choices = [(distances(a[some_a], points[some_b]), points) for points in (b, fitted)]
    apart, b = min(choices, key=lambda choice: choice[0].min(axis=0).mean() + choice[0].min(axis=1).mean())

    # Start from the closest pair that runs the same way: the two sides of a thin shape are close too.
    ahead_a, ahead_b = (np.roll(p, -1, axis=0) - np.roll(p, 1, axis=0) for p in (a[some_a], b[some_b]))
    opposed = (ahead_a[:, None] * ahead_b).sum(axis=2) <= 0
    i, j = np.unravel_index((apart + opposed * apart.max()).argmin(), apart.shape)
    order_a, order_b = (
        (np.arange(len(a) + 1) + some_a[i]) % len(a),
        (np.arange(len(b) + 1) + some_b[j]) % len(b),
    )

    some_a, some_b = spread(len(order_a)), spread(len(order_b))
    on_a = _shortest_spans(distances(a[order_a[some_a]], b[order_b[some_b]]))
    times = [
        np.interp(np.arange(some[-1]) + 0.5, (some[1:] + some[:-1]) / 2, np.flatnonzero(own))
        for some, own in ((some_a, on_a), (some_b, ~on_a))
    ]
    faces = _zip_up(lower[order_a], upper[order_b], *times)
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def spread(count: int) -> np.ndarray:
    """A bounded number of evenly spread indices, the first and last among them."""
    return np.linspace(0, count - 1, min(count, _MATCHED_POINTS)).round().astype(np.int64)


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From each 2D point of `a` to each of `b`."""
    x, y = a[:, :1] - b[:, 0], a[:, 1:] - b[:, 1]
    return np.sqrt(x * x + y * y)


def _progress(row: np.ndarray) -> np.ndarray:
    steps = lengths(np.diff(row, axis=0))
    return (np.cumsum(steps) - steps / 2) / (steps.sum() or 1)


def _shortest_spans(span: np.ndarray) -> np.ndarray:
    """The cheapest monotone path from corner to corner: for each step, whether it goes down a row."""
    along = np.cumsum(span, axis=1)
    cost = along.copy()
    for row in range(1, len(span)):
        cost[row] += np.minimum.accumulate(cost[row - 1] + span[row] - along[row])
    i, j = len(span) - 1, span.shape[1] - 1
    steps = []
    while i or j:
        down = bool(i and (not j or cost[i - 1, j] < cost[i, j - 1]))
        steps.append(down)
        i, j = i - down, j - (not down)
    return np.array(steps[::-1])


def _zip_up(a: np.ndarray, b: np.ndarray, times_a: np.ndarray, times_b: np.ndarray) -> np.ndarray:
    """One triangle on each edge of two paths, taken in the order of the edges' times."""
    on_a = np.argsort(np.r_[times_a, times_b], kind="stable") < len(times_a)
    i, j = np.cumsum(on_a), np.cumsum(~on_a)
    return np.c_[a[i - on_a], np.where(on_a, a[i], b[j]), b[j - ~on_a]]
