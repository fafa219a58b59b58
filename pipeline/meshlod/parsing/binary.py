"""Binary data, read with every length checked first."""

import numpy as np
from numpy.typing import DTypeLike

from meshlod.errors import InputError


class Binary:
    """A cursor over bytes in one byte order (`<` or `>`). Errors give the byte."""

    def __init__(self, data: bytes, order: str = "<", position: int = 0) -> None:
        self.data = data
        self.order = order
        self.position = position

    @property
    def remaining(self) -> int:
        return len(self.data) - self.position

    def error(self, message: str) -> InputError:
        return InputError(f"byte {self.position:,}: {message}")

    def skip(self, size: int, what: str) -> int:
        """Step over `size` bytes, and return where they begin."""
        if size < 0:
            raise self.error(f"the count of {what} is negative")
        if size > self.remaining:
            raise self.error(f"truncated: expected {size:,} bytes for {what}, found {self.remaining:,}")
        self.position += size
        return self.position - size

    def array(self, dtype: DTypeLike, count: int, what: str) -> np.ndarray:
        """A read-only view of the next `count` values; it may be unaligned and in foreign byte order."""
        ordered = np.dtype(dtype).newbyteorder(self.order)  # type: ignore[arg-type]
        return np.frombuffer(self.data, ordered, count, self.skip(count * ordered.itemsize, what))

    def integer(self, dtype: DTypeLike, what: str) -> int:
        return int(self.array(dtype, 1, what)[0])
