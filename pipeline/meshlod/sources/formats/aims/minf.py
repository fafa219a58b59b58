"""AIMS .minf headers: a Python dictionary, which is parsed and never run."""

import ast
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.text import decode_text, quoted
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import listed

MAX_HEADER_BYTES = 8 << 20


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

    def transform(self, referential: str) -> tuple[str, np.ndarray]:
        """The full name and 3x4 matrix of the referential that has this name, or alone contains it."""
        names = [name for name in self.get("referentials", (list, tuple), []) if isinstance(name, str)]
        wanted = referential.casefold()
        fitting = [name for name in names if name.casefold() == wanted][:1]
        fitting = fitting or [name for name in names if wanted in name.casefold()]
        if len(fitting) != 1:
            problem = "fits several referentials" if fitting else "is not among the referentials"
            raise InputError(f"{referential!r} {problem}: {listed(map(repr, names)) or 'there are none'}")
        try:
            matrices = np.array(self.get("transformations", (list, tuple), []), np.float64)
            matrix = matrices.reshape(len(names), 4, 4)[names.index(fitting[0])]
        except (ValueError, TypeError, OverflowError):
            raise self.error("transformations", f"16 numbers for each of {len(names)} referentials") from None
        affine = (np.abs(matrix) < 1e30).all() and np.allclose(matrix[3], [0, 0, 0, 1])
        if not affine or np.linalg.det(matrix[:3, :3]) == 0:
            raise self.error("transformations", "an invertible affine matrix, row by row")
        return fitting[0], matrix[:3]


def in_referential(shapes: Sequence[Shape], file: SourceFile, own: Attributes | None = None) -> list[Shape]:
    """Move the shapes as the options ask, by the file's `own` header or else by the .minf beside it."""
    referential = file.options.referential
    if referential is None:
        return list(shapes)
    if own and own.get("referentials", (list, tuple)):
        name, matrix = own.transform(referential)
    else:
        side_name = f"{file.name}.minf"
        data = file.side_file(side_name)
        if data is None:
            raise InputError(f"the referential {referential!r} was asked for, but there is no {side_name}")
        try:
            name, matrix = Attributes(data).transform(referential)
        except InputError as error:
            raise InputError(f"{side_name}: {error}") from None

    def moved(shape: Shape) -> Mesh:
        mesh = shape.mesh()
        mesh.check()
        return mesh.transformed(matrix)

    note = f"moved into the referential {name!r}"
    return [replace(shape, geometry=partial(moved, shape), notes=(*shape.notes, note)) for shape in shapes]
