"""Settings and results of meshing, importable without the compiler."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshlod.errors import ConfigError
from meshlod.mesh import Mesh

MESHER_VERSION = 3
"""Raised whenever the same voxels and settings would give other bytes."""

HALO = 5
"""How many voxels around a block are read, so that both sides of a seam smooth it alike."""

STEPS = 16
"""The compact mesher's vertices lie on a lattice with this many steps in a voxel."""

Triple = tuple[int, int, int]

_SPARE = 0.03
"""This share of the error is left for the dataset's rims, and for rounding to its lattice."""
_LEAST_ERROR, _MOST_ERROR = 1e-6, 64.0
"""In voxels. A smaller error moves no vertex either, and a larger one would save next to nothing."""
_LEAST_SIMPLIFYING_ERROR = 0.1


@dataclass(frozen=True, slots=True)
class MeshingOptions:
    max_error: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """How far the surface may lie from the voxels' faces: the radii of an ellipsoid, in voxels."""
    smooth: bool = True
    """If false, the surface is exactly the voxels' faces."""
    detail: str = "compact"
    """`compact` spends the error on fewer triangles, and `smooth` on following the sampled shape."""
    voxel_shape: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """A voxel's edges, as multiples of the shortest."""

    def __post_init__(self) -> None:
        if len(self.max_error) != 3 or not all(0 < length < math.inf for length in self.max_error):
            raise ConfigError(f"max_error must be above 0 along each axis, not {self.max_error!r}")

    @property
    def reach(self) -> np.ndarray:
        """(3,) the error that meshing may use, in voxels."""
        return np.clip(np.array(self.max_error, np.float64), _LEAST_ERROR, _MOST_ERROR) * (1 - _SPARE)

    @property
    def spare(self) -> np.ndarray:
        """(3,) the error that is left for storing the surface, in voxels. Less would take tiny cells."""
        return np.maximum(self.max_error, _LEAST_SIMPLIFYING_ERROR) * _SPARE

    @property
    def thick(self) -> bool:
        """Whether the error spans far more voxels along one axis than along another, as in thick sections."""
        return bool(self.reach.max() >= 2 * self.reach.min())

    @property
    def simplifies(self) -> bool:
        """Within a smaller error only flats could merge, and proving that would take long."""
        return self.smooth and min(self.max_error) >= _LEAST_SIMPLIFYING_ERROR


class BlockPieces(NamedTuple):
    """A row for each label that has voxels in a block, by ascending id."""

    ids: np.ndarray
    """uint64. The other columns are int64."""
    voxels: np.ndarray
    """How many of the block's own voxels have the label."""
    triangles: np.ndarray
    """0 for a block that lies wholly inside the label."""
    sizes: np.ndarray
    data: bytes
    """All the pieces, end to end."""


@dataclass(frozen=True, slots=True, eq=False)
class Gathered:
    mesh: Mesh
    """Closed and facing outward, with float64 vertices in the volume's index space."""
    error: np.ndarray
    """(3,) the radii, in voxels, of an ellipsoid that bounds the distance to the voxels' faces both ways."""
