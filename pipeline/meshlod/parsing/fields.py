"""One way to read the formats that store the same fields either as text or as binary."""

from abc import ABC, abstractmethod

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.tokens import Tokens


class Fields(ABC):
    """`kind` is a NumPy type code such as `f4`: what a binary file stores."""

    cursor: Binary | Tokens

    @abstractmethod
    def array(self, kind: str, rows: int, width: int, what: str) -> np.ndarray:
        """(rows, width) values, aligned and in this machine's byte order."""

    @abstractmethod
    def skip(self, kind: str, count: int, what: str) -> None: ...

    @abstractmethod
    def integer(self, kind: str, what: str) -> int: ...

    @abstractmethod
    def word(self, what: str) -> bytes: ...

    @abstractmethod
    def finish(self) -> None:
        """Refuse what follows the last field: it means that some count was too low."""

    def count(self, what: str, kind: str = "u4") -> int:
        value = self.integer(kind, what)
        if value < 0:
            raise self.error(f"expected {what}, found {value}")
        return value

    def error(self, message: str) -> InputError:
        """An error at the field that was read last."""
        if isinstance(self.cursor, Tokens):
            return self.cursor.error(message, max(self.cursor.position - 1, 0))
        return self.cursor.error(message)


class TextFields(Fields):
    cursor: Tokens

    def __init__(self, cursor: Tokens) -> None:
        self.cursor = cursor

    def array(self, kind: str, rows: int, width: int, what: str) -> np.ndarray:
        read = self.cursor.floats if kind[0] == "f" else self.cursor.integers
        return read(rows * width, what).reshape(rows, width)

    def skip(self, kind: str, count: int, what: str) -> None:
        self.cursor.skip(count, what)

    def integer(self, kind: str, what: str) -> int:
        return self.cursor.integer(what)

    def word(self, what: str) -> bytes:
        return self.cursor.word(what)

    def finish(self) -> None:
        if self.cursor.remaining:
            raise self.cursor.unexpected("the end of the file, as the declared counts are complete")


class BinaryFields(Fields):
    cursor: Binary

    def __init__(self, cursor: Binary) -> None:
        self.cursor = cursor

    def array(self, kind: str, rows: int, width: int, what: str) -> np.ndarray:
        return self.cursor.array(kind, rows * width, what).astype(kind).reshape(rows, width)

    def skip(self, kind: str, count: int, what: str) -> None:
        self.cursor.skip(count * np.dtype(kind).itemsize, what)

    def integer(self, kind: str, what: str) -> int:
        return self.cursor.integer(kind, what)

    def word(self, what: str) -> bytes:
        """A 32-bit length, then that many bytes."""
        start = self.cursor.skip(self.count(f"the length of {what}"), what)
        return self.cursor.data[start : self.cursor.position]

    def finish(self) -> None:
        if self.cursor.remaining:
            raise self.error(f"expected the end of the file, found {self.cursor.remaining:,} more bytes")
