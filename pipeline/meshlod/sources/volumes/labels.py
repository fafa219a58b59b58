"""Turn stored values into labels, or say why they are none."""

import numpy as np

from meshlod.errors import InputError

ROUNDING = 0.05
"""How far a float may lie from a whole number. Real atlases reach 0.002 through a rounded scale factor."""


COLOUR = "it is a colour image, not a label volume"
MASKS_HINT = "if each file is an object of its own, add --masks"
FORCE_HINT = "if it does hold labels, add --force-labels, and otherwise --threshold T"

_SAMPLED_PLANES = 5
_LEAST_PAIRS = 300
_LEAST_SHADES = 32
_MOST_ALIKE = 0.35


def check_type(dtype: np.dtype) -> None:
    if dtype.names:
        raise InputError(COLOUR)
    if dtype.kind not in "buif":
        raise InputError(f"its values have the type {dtype}, so it is not a label volume")


def as_labels(values: np.ndarray, rounding: float = ROUNDING) -> np.ndarray:
    """The same shape as unsigned integers in the machine's byte order."""
    check_type(values.dtype)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind == "f":
        return _rounded(values, rounding)
    if values.dtype.kind == "i" and values.size and values.min() < 0:
        raise _negative(values.min())
    return values.view(f"u{values.itemsize}")


def refuse_intensities(labels: np.ndarray, stored_as: np.dtype) -> None:
    """Labels form patches, while an image has many shades and few neighbours that are exactly alike."""
    if stored_as.kind in "iu" and (stored_as.itemsize == 8 or stored_as.str.endswith("u4")):
        return  # No instrument writes these types.
    alike, shades = [], np.empty(0, labels.dtype)
    for axis in range(3):
        along = np.moveaxis(labels, axis, 0)
        step = max(len(along) // _SAMPLED_PLANES, 1)
        here, beside = along[:-1:step], along[1::step]
        filled = (here != 0) & (beside != 0)
        if (pairs := np.count_nonzero(filled)) >= _LEAST_PAIRS:
            alike.append(np.count_nonzero(filled & (here == beside)) / pairs)
            shades = here[filled]
    # The median, since one axis may have been repeated, or be far coarser than the others.
    if len(alike) > 1 and (share := np.median(alike)) < _MOST_ALIKE:
        shades = np.unique(shades)
        if len(shades) >= _LEAST_SHADES and shades[-1] < 2**16:
            raise InputError(
                f"it looks like an intensity image: only {share:.0%} of neighbouring voxels have the same "
                f"value; {FORCE_HINT}"
            )


def _rounded(values: np.ndarray, rounding: float) -> np.ndarray:
    # SPM and FSL write NaN outside the brain.
    values = np.where(np.isnan(values), 0, values)
    whole = np.rint(values)
    if not values.size or not values.any():
        return np.zeros_like(values, np.uint8)
    if whole.min() < 0:
        raise _negative(values.min())
    if (largest := float(whole.max())) >= 2.0**64:
        raise InputError(f"it holds the value {largest:g}, which is beyond the largest id, 2^64 - 1")
    if (off := np.abs(values - whole)).max() > rounding:
        raise InputError(
            f"it holds the value {values.flat[off.argmax()]:.7g}, which is not a whole number: it is an "
            "intensity image (see --threshold), or its labels were interpolated (resample labels by nearest "
            "neighbour)"
        )
    return whole.astype(np.min_scalar_type(int(largest)))


def _negative(value: np.number) -> InputError:
    return InputError(
        f"it holds the negative value {value:g}: it is an intensity image (see --threshold), "
        "or its background is not 0 (see --background)"
    )
