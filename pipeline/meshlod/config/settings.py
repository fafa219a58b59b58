"""The settings that decide a segment's bytes. Workers get them with each task."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from meshlod.pyramid.options import PYRAMID_VERSION, PyramidOptions
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.options import LISTING_KEYS, MESH_DECIDING_KEYS, VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.units import NANOMETRES

VOLUME_KEYS = frozenset(option.name for option in fields(VolumeOptions))
"""The keys for label volumes."""
MESHING_KEYS = frozenset(("box", "mip", "frame", "voxel_size", "smooth", *MESH_DECIDING_KEYS))
"""Those of them that an update may not change. The others only choose or group what is meshed."""

# These are part of each source's stamp instead, and most hold paths, which the record must not.
_STAMPED = ("label_files", "label_offsets", "scalar_files", "hierarchy")
_MOST_IDS_RECORDED = 1000
_OPPOSITE = dict(zip("RLAPSI", "LRPAIS", strict=True))


@dataclass(frozen=True, slots=True)
class Placement:
    """nanometres = unit * affine(scale * stored + offset)"""

    unit: str | None = None
    """None leaves each format its default. `voxel` needs `voxel_grid`."""
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    affine: tuple[float, ...] | None = None
    """Three rows of four numbers, end to end."""
    voxel_grid: tuple[float, ...] | None = None
    """The linked volume's voxel size and then the centre of its first voxel, each as x, y, z in nm."""

    def matrix(self, default_unit: str) -> np.ndarray:
        """The 3x4 affine from a source's coordinates to nanometres."""
        matrix = np.eye(3, 4) if self.affine is None else np.array(self.affine).reshape(3, 4)
        matrix[:, 3] += (matrix[:, :3] * self.offset).sum(axis=1)
        matrix[:, :3] *= self.scale
        if self.unit != "voxel":
            return matrix * NANOMETRES[self.unit or default_unit]
        size, first_centre = np.reshape(self.voxel_grid or (1, 1, 1, 0, 0, 0), (2, 3))
        matrix *= size[:, None]
        matrix[:, 3] += first_centre
        return matrix

    def placed_axes(self, axes: str | None) -> str | None:
        """What anatomical directions such as `RAS` become, or None if the placement turns them too far."""
        linear = self.matrix("nm")[:, :3]
        nearest = np.abs(linear).argmax(axis=1).tolist()
        if axes is None or len(set(nearest)) < 3:
            return None
        return "".join(
            axes[old] if linear[new, old] > 0 else _OPPOSITE[axes[old]] for new, old in enumerate(nearest)
        )


@dataclass(frozen=True, slots=True)
class Settings:
    reading: ReadOptions = field(default_factory=ReadOptions)
    placement: Placement = Placement()
    pyramid: PyramidOptions = field(default_factory=PyramidOptions)
    volume: VolumeOptions = field(default_factory=VolumeOptions)
    algorithm: int = PYRAMID_VERSION
    """The encoder's version."""

    def open_volume(self, location: str) -> Volume:
        """A label volume, cropped and placed by these settings. Reads its metadata only."""
        from meshlod.sources.volumes.catalog import open_volume

        reading = self.reading
        return open_volume(location, self.volume, self.placement.unit, reading.space, reading.referential)

    def for_workers(self) -> "Settings":
        """Without the lists of ids, which may be long, and which only the client reads."""
        return replace(self, volume=replace(self.volume, ids=(), exclude_ids=()))

    def to_json(self) -> dict[str, Any]:
        """The values by config key, as the build record and the report hold them."""
        parts: tuple[Any, ...] = self.reading, self.placement, self.pyramid, self.volume
        values = {key.name: getattr(part, key.name) for part in parts for key in fields(part)}
        for key in LISTING_KEYS:
            values[key] = _recorded(values[key])
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in {**values, "algorithm": self.algorithm}.items()
            if key not in _STAMPED
        }

    @staticmethod
    def from_json(values: dict[str, Any]) -> "Settings":
        """Keys that are not settings are ignored, and those left out keep their defaults."""
        parts = [
            options_from(kind, values) for kind in (ReadOptions, Placement, PyramidOptions, VolumeOptions)
        ]
        reading, placement, pyramid, volume = parts
        return Settings(reading, placement, pyramid, volume, values.get("algorithm", PYRAMID_VERSION))


def _recorded(listing: str | tuple[int | str, ...] | None) -> tuple[int | str, ...] | None:
    """A few ids are kept, so that `verify` need not be told them. Paths and long lists are left out."""
    if not isinstance(listing, tuple):
        return None
    return listing if len(listing) <= _MOST_IDS_RECORDED and all(type(id) is int for id in listing) else ()


def options_from(kind: Any, values: dict[str, Any]) -> Any:
    """An instance of a dataclass of options, from those of `values` that are its fields."""
    given = {option.name: values[option.name] for option in fields(kind) if option.name in values}
    return kind(**{key: tuple(value) if isinstance(value, list) else value for key, value in given.items()})
