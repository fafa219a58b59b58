"""The settings that decide a segment's bytes. Workers get them with each task."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from meshlod.pyramid.options import PYRAMID_VERSION, PyramidOptions
from meshlod.sources.options import ReadOptions

NANOMETRES = {"nm": 1.0, "um": 1e3, "mm": 1e6, "m": 1e9}

# These are part of each source's stamp instead, so changing one is an update. Two of them hold paths.
_STAMPED = ("label_files", "label_offsets", "scalar_files")


@dataclass(frozen=True, slots=True)
class Placement:
    """nanometres = unit * affine(scale * stored + offset)"""

    unit: str | None = None
    """None leaves each format its default."""
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    affine: tuple[float, ...] | None = None
    """The three rows of four, end to end."""

    def matrix(self, default_unit: str) -> np.ndarray:
        """The 3x4 affine from a source's coordinates to nanometres."""
        matrix = np.eye(3, 4) if self.affine is None else np.array(self.affine).reshape(3, 4)
        matrix[:, 3] += (matrix[:, :3] * self.offset).sum(axis=1)
        matrix[:, :3] *= self.scale
        return matrix * NANOMETRES[self.unit or default_unit]


@dataclass(frozen=True, slots=True)
class Settings:
    reading: ReadOptions = field(default_factory=ReadOptions)
    placement: Placement = Placement()
    pyramid: PyramidOptions = field(default_factory=PyramidOptions)
    algorithm: int = PYRAMID_VERSION

    def to_json(self) -> dict[str, Any]:
        """By config key: all that two builds must share to fill one dataset."""
        values = {**asdict(self.reading), **asdict(self.placement), **asdict(self.pyramid)}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in {**values, "algorithm": self.algorithm}.items()
            if key not in _STAMPED
        }

    @staticmethod
    def from_json(values: dict[str, Any]) -> "Settings":
        """Keys that are not settings are ignored, and those left out keep their defaults."""

        def part(kind: Any) -> Any:
            given = {option.name: values[option.name] for option in fields(kind) if option.name in values}
            return kind(**{key: tuple(v) if isinstance(v, list) else v for key, v in given.items()})

        algorithm = values.get("algorithm", PYRAMID_VERSION)
        return Settings(part(ReadOptions), part(Placement), part(PyramidOptions), algorithm)
