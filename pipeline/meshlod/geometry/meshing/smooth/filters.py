"""Low-pass filters over a net's vertices.

After Taubin, "A signal processing approach to fair surface design" (1995). A pass moves each value some way
towards the mean of its neighbours, and so scales a ripple of frequency k by 1 - step * k. Frequencies run
from 0 to 2, and a ripple that is w edges long has about (pi / w)^2. Steps at the inverse roots of a Chebyshev
polynomial do in a dozen passes what equal steps do in a hundred.

A *field* is an (n, 4) float32 array, whose rows are `lanes`.
"""

import math
from functools import cache

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.lanes import add, load, multiply, scale, store
from meshlod.geometry.meshing.smooth.net import MOST_NEIGHBOURS, QuadNet

Steps = tuple[float, ...]

FREE_AXES = np.array([[~pins >> axis & 1 for axis in range(3)] + [0] for pins in range(8)], np.float32)
"""By a vertex's pins, 1 in each lane along which it may move."""
_ALL_LANES = np.ones_like(FREE_AXES)
_INVERSES = 1 / np.arange(MOST_NEIGHBOURS + 1, dtype=np.float32).clip(1)


@cache
def blurring_steps(passes: int, lowest: float) -> Steps:
    """The steps that best remove the frequencies from `lowest` up."""
    # Rounded, since the last bit of a sine differs between machines.
    roots = [
        round(lowest + (2 - lowest) * math.sin(math.pi * (index + 0.5) / (2 * passes)) ** 2, 6)
        for index in range(passes)
    ]
    # Each next root lies farthest from those taken, which keeps the values between passes small.
    taken = [roots.pop()]
    while roots:
        taken.append(max(roots, key=lambda root: math.prod(abs(root - other) for other in taken)))
        roots.remove(taken[-1])
    return tuple(1 / root for root in taken)


def fairing_steps(passes: int, lowest: float) -> Steps:
    """Like `blurring_steps`, with a step back that leaves gentle curves as they are."""
    steps = blurring_steps(passes - 1, lowest)
    return (-math.fsum(steps), *steps)


def smoothed(net: QuadNet, offsets: np.ndarray, steps: Steps) -> np.ndarray:
    """Filter the vertices' positions, which are given and returned as `offsets`. Uses up that field."""
    return _filtered(net, offsets, steps, net.spokes, FREE_AXES)


def blurred(net: QuadNet, field: np.ndarray, steps: Steps) -> np.ndarray:
    """Filter each lane of a field, which is used up."""
    return _filtered(net, field, steps, net.spokes[:0], _ALL_LANES)


def _filtered(
    net: QuadNet, old: np.ndarray, steps: Steps, spokes: np.ndarray, free: np.ndarray
) -> np.ndarray:
    new = np.empty_like(old)
    _run_passes(net, spokes, free, np.array(steps, np.float32), old, new)
    return new if len(steps) % 2 else old


@compiled
def _run_passes(
    net: QuadNet, spokes: np.ndarray, free: np.ndarray, steps: np.ndarray, old: np.ndarray, new: np.ndarray
) -> None:
    around = net.neighbours
    for step in steps:
        for row in range(len(around)):
            here = load(old, row)
            one = add(load(old, around[row, 0]), load(old, around[row, 1]))
            two = add(load(old, around[row, 2]), load(old, around[row, 3]))
            three = add(load(old, around[row, 4]), load(old, around[row, 5]))
            pull = add(
                add(one, two), add(three, add(load(old, around[row, 6]), scale(here, -MOST_NEIGHBOURS)))
            )
            if len(spokes):
                pull = add(pull, load(spokes, row))
            gain = scale(load(free, net.pins[row]), step * _INVERSES[net.valences[row]])
            store(new, row, add(here, multiply(pull, gain)))
        old, new = new, old
