"""Settings and limits of one pyramid, importable without the compiler."""

import math
from dataclasses import dataclass

from meshlod.errors import ConfigError
from meshlod.option import option

PYRAMID_VERSION = 1
"""Raised whenever the same input and settings would give other bytes."""

MAX_TRIANGLES = 500_000_000
"""Corners are counted in 32 bits, and cutting adds some."""

MAX_LEVELS = 24

_BYTES_PER_TRIANGLE, _BYTES_IN_FLIGHT, _TRIANGLES_IN_FLIGHT = 135, 70, 16_000_000
"""Fitted to smooth meshes, which have no flats to merge. Copies exist of only some pieces at a time."""


@dataclass(frozen=True, slots=True)
class PyramidOptions:
    bits: int = option(16, "Bits for each coordinate within a fragment.", choices=(10, 16))
    levels: int | None = option(None, "Exactly this many levels of detail for each segment.", metavar="N")
    cell_size: float | None = option(None, "The edge of a finest octree cell.", metavar="NM")
    cell_triangles: int = option(20_000, "About how many triangles a finest cell holds.", metavar="N")

    def __post_init__(self) -> None:
        if self.bits not in (10, 16):
            raise ConfigError(f"bits must be 10 or 16, not {self.bits!r}")
        if self.levels is not None and self.levels not in range(1, MAX_LEVELS + 1):
            raise ConfigError(f"levels must be from 1 to {MAX_LEVELS}, not {self.levels!r}")
        if self.cell_size is not None and not 0 < self.cell_size < math.inf:
            raise ConfigError(f"cell_size must be a length above 0, not {self.cell_size!r}")
        if self.cell_triangles < 1:
            raise ConfigError(f"cell_triangles must be at least 1, not {self.cell_triangles!r}")


def memory_needed(triangles: int) -> int:
    """Bytes at the peak of one mesh's build, all processes together, beyond what they use when idle."""
    return triangles * _BYTES_PER_TRIANGLE + min(triangles, _TRIANGLES_IN_FLIGHT) * _BYTES_IN_FLIGHT
