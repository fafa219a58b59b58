"""The typed cells of workbooks and data frames, as the text that a CSV file would hold."""

import datetime
import math
from numbers import Integral

import numpy as np

from meshlod.parsing.ids import canonical


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, float | np.floating):
        return _float_text(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        items = [cell_text(item) for item in (value.ravel() if isinstance(value, np.ndarray) else value)]
        text = ", ".join(sorted(items) if isinstance(value, set | frozenset) else items)
        # Without a comma, a lone tag would be split at its blanks.
        return f"{text}," if len(items) == 1 and " " in text else text
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    return canonical(str(value)).strip()


def _float_text(value: float | np.floating) -> str:
    """A whole number too large for its type to be exact gets an exponent, for which an id is refused."""
    if math.isnan(value):
        return ""
    if math.isinf(value) or value != int(value):
        return str(value)
    precision = np.finfo(type(value))
    if abs(int(value)) < 2 ** (precision.nmant + 1):
        return str(int(value))
    return np.format_float_scientific(value, precision=precision.precision, trim="-")
