"""Stored numbers that stand for others."""

from typing import NamedTuple

import numpy as np

from meshlod.sources.volumes.labels import ROUNDING
from meshlod.sources.volumes.volume import Box

_LOOSEST = 0.49


class Scaling(NamedTuple):
    """value = slope * stored + intercept. Either may be an (x, y, z) array whose axes are whole or 1 long."""

    slope: np.ndarray | float
    intercept: np.ndarray | float

    def applied(self, stored: np.ndarray, box: Box) -> np.ndarray:
        slope, intercept = (_within(term, box) for term in self)
        with np.errstate(all="ignore"):
            return stored.astype(np.float64) * slope + intercept

    def rounding(self, stored_as: np.dtype) -> float:
        """How far a label may lie from its value: stored as an integer, it has moved by up to half a step.

        Steps of 1 or more cannot keep neighbouring labels apart, and excuse nothing.
        """
        step = float(np.abs(self.slope).max())
        if stored_as.kind == "f" or step >= 1:
            return ROUNDING
        return min(max(step / 2 + 0.005, ROUNDING), _LOOSEST)


def _within(term: np.ndarray | float, box: Box) -> np.ndarray | float:
    if not isinstance(term, np.ndarray):
        return term
    spans = zip(box.slices(), term.shape, strict=True)
    return term[tuple(span if size > 1 else slice(None) for span, size in spans)]
