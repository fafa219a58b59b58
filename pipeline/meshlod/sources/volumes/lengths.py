"""Units of length, in the many spellings that files use."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from meshlod.errors import InputError

NANOMETRES = {"pm": 1e-3, "angstrom": 0.1, "nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9, "in": 2.54e7}
SPELLED_OUT = {
    "pm": "picometres",
    "angstrom": "angstroms",
    "nm": "nanometres",
    "um": "micrometres",
    "mm": "millimetres",
    "cm": "centimetres",
    "m": "metres",
    "in": "inches",
}
_SPELLINGS = {name.removesuffix("s"): unit for unit, name in SPELLED_OUT.items()} | {
    "micron": "um",
    "μm": "um",
    "\\u00b5m": "um",
    "a": "angstrom",
    "inch": "in",
}
_NO_UNIT = ("", "pixel", "px", "voxel", "unknown", "none", "???")


def unit_named(name: object) -> str | None:
    """None where the file gives no unit."""
    letters = unicodedata.normalize("NFKD", str(name)).casefold().strip(' "')
    word = re.sub("[\u0300-\u036f]", "", letters).removesuffix("s").replace("meter", "metre")
    if word in _NO_UNIT:
        return None
    if (unit := _SPELLINGS.get(word, word)) not in NANOMETRES:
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
