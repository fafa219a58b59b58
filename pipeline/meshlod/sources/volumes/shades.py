"""Tell a probability map from labels. Its plateaus pass for patches, but it rises and falls by steps."""

from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError

_SAMPLED_VOXELS = 1 << 17
_LEAST_SHADES = 16
# Labels that are numbered by their place go mostly one way.
_LEAST_EACH_WAY = 0.25


class _Slopes(NamedTuple):
    """Counts of the runs of equal values along lines of voxels."""

    runs: int
    """Those between two others that are not 0."""
    steps: int
    """Those of them whose value lies between their neighbours'."""
    thin_steps: int
    """Those of them that are one voxel long."""
    shades: int
    """The distinct values of the steps."""


def refuse_probabilities(labels: np.ndarray, stored_as: np.dtype) -> None:
    if stored_as.kind in "iu" and (stored_as.itemsize == 8 or stored_as.str.endswith("u4")):
        return  # No classifier writes these types.
    if not labels.size or not _LEAST_SHADES <= labels.max() < 2**16:
        return
    runs, steps, thin_steps, shades = _slopes(_cropped(labels))
    # Among labels, one run in three is a step by chance. This is eight standard deviations more.
    if shades < _LEAST_SHADES or steps < runs / 3 + 8 * (runs * 2 / 9) ** 0.5:
        return
    # The lobules of a cerebellar atlas lie in the order of their labels, but they are thick, and few.
    is_steep = steps >= 0.6 * runs and thin_steps >= 0.6 * steps
    is_gentle = steps >= 0.9 * runs and shades >= 3 * _LEAST_SHADES
    if is_steep or is_gentle:
        raise InputError(
            "it looks like a probability map or an image, since its values rise and fall by steps; choose "
            "what is inside with --threshold T, or if it does hold labels, add --force-labels"
        )


def _slopes(labels: np.ndarray) -> _Slopes:
    stride = max(round((labels.size / _SAMPLED_VOXELS) ** 0.5), 1)
    counts, shades = np.zeros(3, np.int64), np.zeros(2**16, bool)
    for axis in range(3):
        values = np.pad(np.moveaxis(labels, axis, 2)[::stride, ::stride], ((0, 0), (0, 0), (0, 1))).ravel()
        runs = values[ends := np.flatnonzero(values[1:] != values[:-1])]
        before, here, after = runs[:-2], runs[1:-1], runs[2:]
        inside = (before != 0) & (here != 0) & (after != 0)
        up, down = inside & (before < here) & (here < after), inside & (before > here) & (here > after)
        steps = (up | down) & (min(up.sum(), down.sum()) >= _LEAST_EACH_WAY * (up | down).sum())
        counts += inside.sum(), steps.sum(), (steps & (np.diff(ends)[:-1] == 1)).sum()
        shades[here[steps]] = True
    return _Slopes._make([*counts.tolist(), int(shades.sum())])


def _cropped(labels: np.ndarray) -> np.ndarray:
    """To the voxels that are not 0, so that a small region is sampled well."""
    for axis in np.argsort(labels.strides)[::-1].tolist():
        filled = np.flatnonzero(labels.any(axis=tuple({0, 1, 2} - {axis})))
        labels = labels[(slice(None),) * axis + (slice(filled[0], filled[-1] + 1),)]
    return labels
