"""Where a precomputed volume lies, and whether meshes lie in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.units import NANOMETRES

_MARGIN_VOXELS, _MARGIN_SHARE = 2, 0.05
"""Meshes that were smoothed, or made from a coarser scale, reach a little past the volume."""


@dataclass(frozen=True, slots=True, eq=False)
class VolumeGrid:
    """The finest scale of a volume. Each array holds x, y and z."""

    resolution: np.ndarray
    """The size of a voxel in nm."""
    offset: np.ndarray
    """The viewer's index of the first voxel."""
    size: np.ndarray

    @staticmethod
    def from_info(info: dict[str, Any]) -> "VolumeGrid | None":
        """None if the `info` does not say."""
        try:
            scale = min(info["scales"], key=lambda scale: math.prod(scale["resolution"]))
            triples = scale["resolution"], scale.get("voxel_offset", [0, 0, 0]), scale["size"]
            resolution, offset, size = np.array(triples, np.float64).reshape(3, 3)
        except (LookupError, TypeError, ValueError):
            return None
        sound = np.isfinite([resolution, offset, size]).all() and (resolution > 0).all()
        return VolumeGrid(resolution, offset, size) if sound else None

    @property
    def size_and_first_centre(self) -> tuple[float, ...]:
        """Six lengths in nm, which take an index into the volume's array to that voxel's centre."""
        return (*self.resolution.tolist(), *((self.offset + 0.5) * self.resolution).tolist())

    def misplacement(self, bounds: Sequence[Sequence[float]], surfaces: bool = True) -> str | None:
        """A warning with the likely cure, for meshes whose least and greatest corners in nm do not fit.

        `surfaces` is false for meshes made from a label volume, which cannot be in voxel indices.
        """
        box = np.array(bounds, np.float64)
        as_indices = surfaces and self._holds((box + self.offset + 0.5) * self.resolution)
        if self._holds(box):
            # Where the volume starts at the origin, indices that were taken for nanometres fall inside it.
            huddled = (
                as_indices and self.resolution.min() >= 4 and (np.ptp(box, axis=0) > self.size / 10).all()
            )
            if not huddled:
                return None
            problem = "The meshes fill only the first corner of the linked volume"
        else:
            low, high = self.offset * self.resolution, (self.offset + self.size) * self.resolution
            beyond = float(np.maximum(low - box[0], box[1] - high).max())
            problem = f"The meshes reach {beyond / 1000:.3g} um outside the linked volume"
        cure = self._cure(box, as_indices) if surfaces else "Check --voxel-size, --unit and --offset."
        return f"{problem}. {cure} To correct this dataset, also pass --rebuild."

    def _cure(self, box: np.ndarray, as_indices: bool) -> str:
        scale = ",".join(f"{length:g}" for length in self.resolution)
        if as_indices:
            return "If they are in its voxel indices, build with --unit voxel."
        if self._holds(box * self.resolution):
            return f"If they are in the viewer's voxel coordinates, build with --unit nm --scale {scale}."
        if self._holds(box + self.offset * self.resolution):
            shift = ",".join(f"{length:.12g}" for length in self.offset * self.resolution)
            return f"If they count nanometres from its first voxel, build with --unit nm --offset {shift}."
        for unit in ("um", "mm"):
            if self._holds(box * NANOMETRES[unit]):
                return f"If they were read as nm and are in {unit}, build with --unit {unit}."
        return "Check --unit, --scale and --offset. For its voxel indices, use --unit voxel."

    def _holds(self, box: np.ndarray) -> bool:
        margin = _MARGIN_VOXELS + _MARGIN_SHARE * self.size
        indices = box / self.resolution - self.offset
        return bool((indices[0] >= -margin).all() and (indices[1] <= self.size + margin).all())
