"""Voxels that are written out as numbers."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import quoted

_STEP = 1 << 18
_LONGEST_NUMBER = 1000


def parsed_numbers(stream: BinaryIO, dtype: np.dtype) -> Iterator[bytes]:
    """Numbers between white space or commas, as binary values."""
    rest = b""
    while text := rest + (more := stream.read(_STEP)):
        words = text.replace(b",", b" ").split()
        unfinished = more and words and text.endswith(words[-1]) and len(words[-1]) < _LONGEST_NUMBER
        rest = words.pop() if unfinished else b""
        if (values := _binary(words, dtype)) is None:
            wrong = next(word for word in words if _binary([word], dtype) is None)
            raise InputError(f"expected a number of the type {dtype.name}, found {quoted(wrong)}")
        yield values


def _binary(words: list[bytes], dtype: np.dtype) -> bytes | None:
    try:
        with np.errstate(over="ignore"):
            return np.array(list(map(float if dtype.kind == "f" else int, words)), dtype).tobytes()
    except (ValueError, OverflowError):
        return None
