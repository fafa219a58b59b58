"""A compiled parser for the plain decimals that fill large text files."""

import numpy as np

from meshlod.compiled import compiled

_POWERS = np.array([float(10**power) for power in range(23)])
_ZERO, _NINE, _PLUS, _MINUS, _POINT, _E = b"09+-.e"


@compiled
def parse_decimals(text: np.ndarray, starts: np.ndarray, values: np.ndarray) -> None:
    """Fill `values` with the words at `starts`, and with NaN for any that needs a full parser.

    Up to 15 digits and 10^22 are exact as floats, so one product or quotient rounds as `float()` does.
    """
    end = len(text)
    for word in range(len(starts)):
        at = starts[word]
        negative = text[at] == _MINUS
        if negative or text[at] == _PLUS:
            at += 1
        mantissa, digits, point = 0, 0, -1
        while at < end and mantissa < 10**15:
            if _ZERO <= text[at] <= _NINE:
                mantissa = mantissa * 10 + (int(text[at]) - _ZERO)
                digits += 1
            elif text[at] == _POINT and point < 0:
                point = digits
            else:
                break
            at += 1
        power = point - digits if point >= 0 else 0
        if digits and at + 1 < end and text[at] | 32 == _E:
            sign = -1 if text[at + 1] == _MINUS else 1
            at += 2 if sign < 0 or text[at + 1] == _PLUS else 1
            exponent, first = 0, at
            while at < end and _ZERO <= text[at] <= _NINE and exponent < 1000:
                exponent = exponent * 10 + (int(text[at]) - _ZERO)
                at += 1
            power += sign * exponent
            digits = at - first
        if not digits or mantissa >= 10**15 or abs(power) > 22 or (at < end and text[at] > 32):
            values[word] = np.nan
        else:
            size = mantissa * _POWERS[power] if power >= 0 else mantissa / _POWERS[-power]
            values[word] = -size if negative else size
