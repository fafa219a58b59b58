"""Round a surface to a lattice, which saves a third of its bytes, and keep its vertices distinct.

Draco merges equal points, so two sheets that touched would no longer be a manifold.
"""

from itertools import product

import numpy as np

from meshlod.geometry.weld import first_equal

_STEPS = 32
"""In the shortest edge of a voxel. With fewer, the rounding would show in the shading."""


def lattice_steps(reach: np.ndarray, voxel: np.ndarray) -> np.ndarray:
    """(3,) powers of two, in voxels, that are small beside the error and about as long on each axis."""
    wanted = np.minimum(1.04 * reach, 1.5 / voxel) / _STEPS
    return np.ldexp(0.5, np.frexp(wanted)[1])


def round_apart(vertices: np.ndarray, steps: np.ndarray, locked: np.ndarray) -> np.ndarray:
    """Each vertex at the nearest point of the lattice, or if that is taken, at another within one step."""
    exact = vertices / steps
    rounded = np.rint(exact).astype(np.int64, order="C")
    first = first_equal(rounded)
    crowded = np.flatnonzero(first != np.arange(len(first)))
    if len(crowded):
        rows = np.union1d(crowded, first[crowded])
        near = np.ones(len(rounded), np.bool_)
        for column in rounded.T:
            near &= np.isin(column, column[rows, None] + (-1, 0, 1))
        near[rows] = False
        taken = set(map(tuple, rounded[near].tolist()))
        for row in rows[np.argsort(~locked[rows], kind="stable")].tolist():
            choices = rounded[row] + _AROUND[: 1 if locked[row] else None]
            gaps = ((choices - exact[row]) ** 2).sum(axis=1)
            order = np.argsort(gaps, kind="stable")
            rounded[row] = choices[next((at for at in order if tuple(choices[at].tolist()) not in taken), 0)]
            taken.add(tuple(rounded[row].tolist()))
    return rounded * steps


_AROUND = np.array(list(product((0, -1, 1), repeat=3)))
