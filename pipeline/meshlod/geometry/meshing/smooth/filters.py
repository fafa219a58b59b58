"""Low-pass filters over a net's vertices.

After Taubin, "A signal processing approach to fair surface design" (1995). A pass moves each value some way
towards the mean of its neighbours, and so scales a ripple of frequency k by 1 - step * k. Frequencies run
from 0 to 2, and a ripple that is w edges long has about (pi / w)^2. Steps at the inverse roots of a Chebyshev
polynomial do in a dozen passes what equal steps do in a hundred.
"""

import math
from functools import cache

import numpy as np

from meshlod.compiled import compiled
from meshlod.geometry.meshing.smooth.net import QuadNet


@cache
def blurring_steps(passes: int, lowest: float) -> tuple[float, ...]:
    """The steps that best remove the frequencies from `lowest` up."""
    # Rounded, since the last bit of a cosine differs between machines.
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


def fairing_steps(passes: int, lowest: float) -> tuple[float, ...]:
    """Like `blurring_steps`, with a step back that leaves gentle curves as they are."""
    steps = blurring_steps(passes - 1, lowest)
    return (-math.fsum(steps), *steps)


def filtered(
    net: QuadNet, values: np.ndarray, steps: tuple[float, ...], bias: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """`values` after a pass for each step, in which a vertex moves by `gains` times its pull and `bias`."""
    both = np.zeros((2, len(values) + 1), np.float32)
    both[0, :-1] = values
    _run_passes(net.neighbours, net.valences.astype(np.float32), bias, gains, np.float32(steps), both)
    return both[len(steps) % 2, :-1]


@compiled
def _run_passes(
    neighbours: np.ndarray,
    valences: np.ndarray,
    bias: np.ndarray,
    gains: np.ndarray,
    steps: np.ndarray,
    both: np.ndarray,
) -> None:
    for done in range(len(steps)):
        old, new, step = both[done & 1], both[~done & 1], steps[done]
        for row in range(len(neighbours)):
            pull = old[neighbours[row, 0]] + old[neighbours[row, 1]] + old[neighbours[row, 2]]
            pull += old[neighbours[row, 3]] + old[neighbours[row, 4]]
            pull += old[neighbours[row, 5]] + old[neighbours[row, 6]]
            new[row] = old[row] + step * gains[row] * (pull + bias[row] - valences[row] * old[row])
