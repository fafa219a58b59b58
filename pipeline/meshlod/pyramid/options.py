"""Settings and limits of one pyramid, importable without the compiler."""

import math
import re
from dataclasses import dataclass

from meshlod.errors import ConfigError
from meshlod.option import option
from meshlod.units import NANOMETRES, OFFERED, unit_spelled

PYRAMID_VERSION = 3
"""Raised whenever the same input and settings would give other bytes."""

MAX_TRIANGLES = 500_000_000
"""Triangle corners are numbered in 32 bits, and cutting adds some triangles."""

MAX_LEVELS = 24

TILE_TRIANGLES = 400_000
"""A large mesh is worked on in compact tiles of about this size."""

_BYTES_PER_TRIANGLE, _BYTES_IN_FLIGHT, _TRIANGLES_IN_FLIGHT = 135, 70, 16_000_000
"""Peak memory, fitted to smooth meshes, which need most. Every triangle costs the first figure. Those in
the tiles being worked on, which are at most the third figure, cost the second as well."""

_LENGTH = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?) *([^\W\d]*)")


@dataclass(frozen=True, slots=True)
class PyramidOptions:
    bits: int = option(16, "Bits for each coordinate within a fragment.", choices=(10, 16))
    levels: int | None = option(None, "Exactly this many levels of detail for each segment.", metavar="N")
    cell_size: float | None = option(None, "The edge of a finest octree cell.", metavar="NM")
    cell_triangles: int = option(20_000, "About how many triangles a finest cell holds.", metavar="N")
    max_error: str | None = option(
        None, "How far level 0 may lie from the source, such as 40nm or 0.5voxel.", metavar="LENGTH"
    )
    weld_tolerance: str | None = option(
        None, "Join points on open borders that lie this close, such as 0.01nm.", metavar="LENGTH"
    )

    def __post_init__(self) -> None:
        if self.bits not in (10, 16):
            raise ConfigError(f"bits must be 10 or 16, not {self.bits!r}")
        if self.levels is not None and self.levels not in range(1, MAX_LEVELS + 1):
            raise ConfigError(f"levels must be from 1 to {MAX_LEVELS}, not {self.levels!r}")
        if self.cell_size is not None and not 0 < self.cell_size < math.inf:
            raise ConfigError(f"cell_size must be a length above 0, not {self.cell_size!r}")
        if self.cell_triangles < 1:
            raise ConfigError(f"cell_triangles must be at least 1, not {self.cell_triangles!r}")
        # One spelling for each length, so that 0.5um and 500nm are recorded as the same setting.
        for key, voxels in (("max_error", True), ("weld_tolerance", False)):
            if (text := getattr(self, key)) is not None:
                object.__setattr__(self, key, _standard_length(key, text, voxels))

    @property
    def max_error_nm(self) -> float | None:
        """`max_error` if it was given as a physical length."""
        return _amount(self.max_error, "nm")

    @property
    def max_error_voxels(self) -> float | None:
        """`max_error` if it was given in voxels."""
        return _amount(self.max_error, "voxel")

    @property
    def weld_tolerance_nm(self) -> float | None:
        return _amount(self.weld_tolerance, "nm")


def memory_needed(triangles: int) -> int:
    """Bytes at the peak of one mesh's build, all processes together, beyond what they use when idle."""
    return triangles * _BYTES_PER_TRIANGLE + min(triangles, _TRIANGLES_IN_FLIGHT) * _BYTES_IN_FLIGHT


def _standard_length(key: str, given: object, voxels: bool) -> str:
    """The length as `<number>nm`, or as `<number>voxel` where `voxels` allows that."""
    units = "nm, um, mm, m or voxel" if voxels else "nm, um, mm or m"
    match = _LENGTH.fullmatch(str(given).strip().lower())
    if match and not match[2]:
        raise ConfigError(f"{key} needs a unit ({units}): write {match[1]}nm if you mean nanometres")
    unit = unit_spelled(match[2]) if match else None
    in_voxels = bool(voxels and match and match[2] in ("voxel", "voxels"))
    if not match or not (in_voxels or unit in OFFERED):
        raise ConfigError(f"{key} must be a number with its unit ({units}), such as 40nm, not {given!r}")
    amount = float(match[1]) * (1 if in_voxels else NANOMETRES[str(unit)])
    if not 0 < amount < math.inf:
        raise ConfigError(f"{key} must be a length above 0, not {given!r}")
    return f"{amount:.12g}{'voxel' if in_voxels else 'nm'}"


def _amount(length: str | None, unit: str) -> float | None:
    return float(length.removesuffix(unit)) if length and length.endswith(unit) else None
