"""Which of the viewer's types holds a column of numbers. The widest have 32 bits."""

import math
import re
import struct
from collections.abc import Collection, Iterable
from numbers import Integral

INTEGER_RANGES = {
    "uint8": range(2**8),
    "int8": range(-(2**7), 2**7),
    "uint16": range(2**16),
    "int16": range(-(2**15), 2**15),
    "uint32": range(2**32),
    "int32": range(-(2**31), 2**31),
}
NUMBER_TYPES = (*INTEGER_RANGES, "float32")

MISSING = "NaN"
"""JSON has no NaN, and the viewer shows null as 0. In a float32 column it shows this string as a blank."""

_FLOAT32_MAX = 3.4028234e38
_IDENTIFIER_FROM = 10**15
_ID_WORD = re.compile(r"(body|root|seg|segment|cell|parent|sv|supervoxel|nucleus|skeleton|sk|uu)?ids?")
_REFERENCE_WORDS = {"parent", "root", "supervoxel", "segment", "body", "identifier", "barcode", "code"}
_MEASURE_WORD = re.compile(r"vol(ume)?|size|area|length|count|voxels?|[nuµμm]m")


def data_type(name: str, values: Collection[float], gaps: bool) -> str | None:
    """None if the column must be text: it holds identifiers that would be rounded, or an infinity.

    `gaps` says that some segment has no value, which only float32 can show.
    """
    if not all(abs(value) <= _FLOAT32_MAX for value in values):
        return None
    if not all(float(value).is_integer() for value in values):
        return "float32"
    for kind in () if gaps else ("uint32", "int32"):
        if fit(values, kind):
            return kind
    return None if first_rounded(values) is not None and _are_identifiers(name, values) else "float32"


def fit(values: Iterable[float], integer_type: str) -> bool:
    limits = INTEGER_RANGES[integer_type]
    return all(limits.start <= value < limits.stop and value == int(value) for value in values)


def first_rounded(values: Iterable[float]) -> int | None:
    """The first whole number that float32 does not hold exactly."""
    large = (int(value) for value in values if 2**24 < abs(value) <= _FLOAT32_MAX and value == int(value))
    return next((value for value in large if _as_float32(value) != value), None)


def rounding_note(name: str, values: Iterable[float], segments: int) -> str | None:
    """What a user should know of a column in a dataset of so many segments, if its numbers are large."""
    known = [value for value in values if not math.isnan(value)]
    kind = data_type(name, known, gaps=len(known) < segments)
    if kind in INTEGER_RANGES:
        return None
    example = first_rounded(known)
    if kind is None:
        return f"column {name!r} is kept as text, since the viewer's numbers cannot hold " + (
            f"{max(known, key=abs)}" if example is None else f"every digit of {example}"
        )
    if example is None:
        return None
    return (
        f"column {name!r} holds large numbers, which the viewer rounds to about 7 digits (float32): "
        f"{example} becomes {_as_float32(example)}"
    )


def _as_float32(value: int) -> int:
    return int(struct.unpack("f", struct.pack("f", value))[0])


def names_identifiers(name: str) -> bool:
    """Whether a column's name, such as `parent_id` or `supervoxel`, says that its numbers are ids."""
    words = _words(name)
    if any(map(_ID_WORD.fullmatch, words)):
        return True
    return bool(_REFERENCE_WORDS.intersection(words[-1:])) and not any(map(_MEASURE_WORD.fullmatch, words))


def _are_identifiers(name: str, values: Collection[float]) -> bool:
    """By the column's name, or else by their length: nothing is measured to 16 digits."""
    if names_identifiers(name):
        return True
    return not any(map(_MEASURE_WORD.fullmatch, _words(name))) and any(
        isinstance(value, Integral) and abs(int(value)) >= _IDENTIFIER_FROM for value in values
    )


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-zµμ]{2,}|[A-Z]+s?(?![a-z])|[A-Z]?[a-z]", name)]
