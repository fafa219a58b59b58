"""What all the segments of one volume, or of one folder of `.frags`, have in common."""

import math
import posixpath
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.sources.pieces.rows import text_digest

FIRST_MESHER = 2
"""The oldest whose pieces are read."""


@dataclass(frozen=True, slots=True)
class Frame:
    """All that is needed to turn an object's pieces into a placed surface."""

    affine: tuple[float, ...]
    """Three rows of four, from the volume's index space to `unit`."""
    unit: str
    meshing: MeshingOptions
    space: str | None = None
    axes: str | None = None
    mesher: int = MESHER_VERSION

    def to_nanometres(self, placement: np.ndarray) -> np.ndarray:
        """The 3x4 affine from index space, given the 3x4 `placement` from `unit` to nanometres."""
        return composed(placement, np.reshape(self.affine, (3, 4)))

    def text(self) -> str:
        """Part of every segment's fingerprint, so its spelling can never change."""
        meshing = f"MeshingOptions(max_error={self.meshing.max_error!r}, smooth={self.meshing.smooth!r})"
        later = f" {self.mesher} {self.meshing.detail} {self.meshing.voxel_shape}" * (
            self.mesher > FIRST_MESHER
        )
        return (
            f"Frame(affine={self.affine!r}, unit={self.unit!r}, meshing={meshing}, "
            f"space={self.space!r}, axes={self.axes!r}){later}"
        )


@dataclass(frozen=True, slots=True)
class PieceSet:
    path: str
    """The source that the user gave, for messages."""
    containers: str
    """The URL of the store that holds the pieces."""
    frame: Frame | None
    """None for `.frags`, which are in nanometres already."""

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def format(self) -> str:
        return "voxels" if self.frame else "frags"

    @property
    def unit(self) -> str:
        return self.frame.unit if self.frame else "nm"

    @property
    def stamp(self) -> str:
        return f"{text_digest(self.frame.text() if self.frame else 'None'):x}"

    def fingerprints(self, segments: np.ndarray) -> np.ndarray:
        """For `SEGMENT` rows, what tells whether each has changed, as a file's fingerprint does."""
        head, stamp = f"{self.name}\0{self.format}", self.stamp
        sums = segments[["size", "digest", "voxels"]].tolist()
        texts = (f"{head}\0{size}\0{stamp}-{digest:x}-{voxels:x}" for size, digest, voxels in sums)
        return np.fromiter(map(text_digest, texts), np.uint64, len(segments))


def composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The 3x4 affine that applies `inner` and then `outer`. BLAS would round differently on each machine."""
    matrix = (outer[:, :3, None] * inner[None]).sum(axis=1)
    matrix[:, 3] += outer[:, 3]
    return matrix


def longest_radius(matrix: np.ndarray, radii: Iterable[float]) -> float:
    """How far an ellipsoid of these x, y and z radii reaches after a 3x4 affine, or a bound if it shears."""
    axes = matrix[:, :3] * np.array(list(radii), np.float64)
    products = (axes[:, :, None] * axes[:, None, :]).sum(axis=0)
    return math.sqrt(np.abs(products).sum(axis=1).max())
