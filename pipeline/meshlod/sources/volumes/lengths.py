"""Units of length, in the many spellings that files use."""

from collections.abc import Sequence

import numpy as np

from meshlod.errors import InputError
from meshlod.units import NANOMETRES, unit_spelled

_NO_UNIT = ("", "pixel", "px", "voxel", "unit", "unknown", "none", "???")


def unit_named(name: object) -> str | None:
    """None where the file gives no unit."""
    if str(name).casefold().strip(' "').removesuffix("s") in _NO_UNIT:
        return None
    if (unit := unit_spelled(name)) is None:
        raise InputError(f"its unit {str(name)[:40]!r} is not a known length: give --voxel-size and --unit")
    return unit


def common_unit(names: Sequence[object], given: str | None) -> tuple[str | None, np.ndarray]:
    """One unit for three axes, and the factor that takes each axis into it. `given` excuses unknown ones."""
    try:
        units = [unit_named(name) for name in names]
    except InputError:
        if given is None:
            raise
        units = []
    if (first := next(filter(None, units), None)) is None:
        return None, np.ones(3)
    return first, np.array([NANOMETRES[unit or first] / NANOMETRES[first] for unit in units])
