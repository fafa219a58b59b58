"""Turn stored values into labels, or say why they are none."""

import numpy as np

from meshlod.errors import InputError

ROUNDING = 0.05
"""How far a float may lie from a whole number. Real atlases reach 0.002 through a rounded scale factor."""


def check_type(dtype: np.dtype) -> None:
    if dtype.names:
        raise InputError(COLOUR)
    if dtype.kind not in "buif":
        raise InputError(f"its values have the type {dtype}, so it is not a label volume")


COLOUR = "it is a colour image, not a label volume"


def check_one_channel(count: int, what: str = "channels") -> None:
    if count != 1:
        kind = "a colour or multichannel image" if what == "channels" else "a series of images"
        raise InputError(f"it has {count:,} {what}, so it is {kind}; a label volume has one value a voxel")


def as_labels(values: np.ndarray) -> np.ndarray:
    """The same shape as unsigned integers in the machine's byte order."""
    check_type(values.dtype)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind == "f":
        return _rounded(values)
    if values.dtype.kind == "i" and values.size and values.min() < 0:
        raise _negative(values.min())
    return values.view(f"u{values.itemsize}")


def _rounded(values: np.ndarray) -> np.ndarray:
    # SPM and FSL write NaN outside the brain.
    values = np.where(np.isnan(values), 0, values)
    whole = np.rint(values)
    if not values.size or not values.any():
        return np.zeros_like(values, np.uint8)
    if whole.min() < 0:
        raise _negative(values.min())
    if (largest := float(whole.max())) >= 2.0**64:
        raise InputError(f"it holds the value {largest:g}, which is beyond the largest id, 2^64 - 1")
    if (off := np.abs(values - whole)).max() > ROUNDING:
        raise InputError(
            f"it holds the value {values.flat[off.argmax()]:.7g}, which is not a whole number: it is an "
            "intensity image, or its labels were interpolated (resample labels by nearest neighbour)"
        )
    return whole.astype(np.min_scalar_type(int(largest)))


def _negative(value: np.number) -> InputError:
    return InputError(
        f"it holds the negative value {value:g}: it is an intensity image, or its background is not 0"
    )
