"""AIMS .minf headers: a Python dictionary, which is parsed and never run."""

import ast
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.affine import is_affine
from meshlod.parsing.text import decode_text, listed, quoted

MAX_HEADER_BYTES = 8 << 20

# In the order in which `space: ras` prefers them.
RAS_REFERENTIALS = (
    "Scanner-based anatomical coordinates",
    "Coordinates aligned to another file or to anatomical truth",
    "Talairach-MNI template-SPM",
)


class Attributes:
    """Values are made only when asked for, since real headers hold `nan` and the like under other keys."""

    def __init__(self, data: bytes) -> None:
        if len(data) > MAX_HEADER_BYTES:
            raise InputError(f"the header has {len(data):,} bytes, above the limit of {MAX_HEADER_BYTES:,}")
        text = decode_text(data)
        start = re.match(r"(?:\s|#[^\n]*\n)*+attributes\s*=\s*(?=\{)", text)
        if not start:
            raise InputError(f"line 1: expected 'attributes = {{', found {quoted(text.lstrip())}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # backslashes in Windows paths
                tree = ast.parse("\n" * start[0].count("\n") + text[start.end() :].rstrip(), mode="eval").body
        except SyntaxError as error:
            raise InputError(f"line {error.lineno or 1}: expected a dictionary, but {error.msg}") from None
        except (ValueError, MemoryError, RecursionError):
            raise InputError("expected a dictionary, found something that cannot be parsed") from None
        if not isinstance(tree, ast.Dict):
            raise InputError(f"line {tree.lineno}: expected a dictionary, found an expression")
        pairs = zip(tree.keys, tree.values, strict=True)
        self._nodes = {key.value: node for key, node in pairs if isinstance(key, ast.Constant)}

    def get(self, key: str, kinds: type | tuple[type, ...], default: Any = None) -> Any:
        if key not in self._nodes:
            return default
        try:
            value = ast.literal_eval(self._nodes[key])
        except (ValueError, TypeError, OverflowError, MemoryError, RecursionError):
            raise self.error(key, "a plain value, found an expression") from None
        if not isinstance(value, kinds):
            raise self.error(key, f"another kind of value than {type(value).__name__}")
        return value

    def error(self, key: str, expected: str) -> InputError:
        line = self._nodes[key].lineno if key in self._nodes else 1
        return InputError(f"line {line}: for '{key}', expected {expected}")

    def referentials(self) -> list[str]:
        return [name for name in self.get("referentials", (list, tuple), []) if isinstance(name, str)]

    def matrix(self, referential: str) -> np.ndarray:
        """The (3, 4) affine from the file's millimetres into one of its referentials."""
        names = self.referentials()
        try:
            matrices = np.array(self.get("transformations", (list, tuple), []), np.float64)
            matrix = matrices.reshape(len(names), 4, 4)[names.index(referential)]
        except (ValueError, TypeError, OverflowError):
            raise self.error("transformations", f"16 numbers for each of {len(names)} referentials") from None
        if not is_affine(matrix[:3]) or not np.allclose(matrix[3], [0, 0, 0, 1]):
            raise self.error("transformations", "an invertible affine matrix, row by row")
        return matrix[:3]


def fitting_referential(wanted: str, names: Sequence[str]) -> str:
    """The referential that has this name, or alone contains it."""
    fitting = [name for name in names if name.casefold() == wanted.casefold()][:1]
    fitting = fitting or [name for name in names if wanted.casefold() in name.casefold()]
    if len(fitting) != 1:
        problem = "fits several referentials" if fitting else "is not among the referentials"
        raise InputError(f"{wanted!r} {problem}: {listed(map(repr, names)) or 'there are none'}")
    return fitting[0]
