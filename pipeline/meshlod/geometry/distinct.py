"""Keep different points different on a lattice. Draco merges equal ones, which would spoil a manifold."""

from collections.abc import Callable
from itertools import product

import numpy as np

from meshlod.geometry.weld import first_equal

_AROUND = np.array(list(product((0, -1, 1), repeat=3)))


def keep_distinct(rounded: np.ndarray, exact: np.ndarray, held: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Move each of the int64 points that shares its place to the nearest free one within a step, if any is.

    `exact` has the points before rounding. `held` says along which axes those of some rows must stay; it is
    asked only if there is anything to do. Returns whether a point has moved.
    """
    first = first_equal(rounded)
    crowded = np.flatnonzero(first != np.arange(len(first)))
    if not len(crowded):
        return False
    rows = np.union1d(crowded, first[crowded])
    near = np.ones(len(rounded), np.bool_)
    for column in rounded.T:
        near &= np.isin(column, column[rows, None] + (-1, 0, 1))
    near[rows] = False
    taken, before = set(map(tuple, rounded[near].tolist())), rounded[rows]
    stays = np.broadcast_to(held(rows), before.shape)
    # The points that are least free to move choose first.
    for at in np.argsort(-stays.sum(axis=1), kind="stable").tolist():
        choices = before[at] + _AROUND[~_AROUND[:, stays[at]].any(axis=1)]
        choices = choices[((choices - exact[rows[at]]) ** 2).sum(axis=1).argsort(kind="stable")]
        place = next((one for one in map(tuple, choices.tolist()) if one not in taken), tuple(before[at]))
        rounded[rows[at]] = place
        taken.add(place)
    return bool((rounded[rows] != before).any())
