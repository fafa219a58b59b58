"""Add up what the blocks of a volume show of each label, and judge level 0 by it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meshlod.mesh import Mesh
from meshlod.verify.findings import Finding
from meshlod.verify.surfaces import ERROR_TOLERANCE

_LEAST_MARGIN, _MOST_MARGIN = 8, 64

TALLY = np.dtype(
    [
        ("id", "<u8"),
        ("voxels", "<u8"),
        ("triangles", "<f8"),
        ("distance", "<f4"),
        ("share", "<f4"),
        ("rounding", "<f4"),
        ("block", "<u4", 3),
    ]
)
"""What some blocks show of one label.

`triangles` counts those of level 0 in blocks that have the label nearby; the others are far from its voxels.
`distance` is the largest in either direction, in voxels, and `share` the same over what is allowed.
`rounding` is what the dataset's lattice may add to `share`, and `block` the first voxel of the block where
`share` is largest.
"""


@dataclass(frozen=True, slots=True, eq=False)
class Yardstick:
    """Where a volume's voxels lie, and how near to them level 0 must be."""

    matrix: np.ndarray
    """(3, 4) from the volume's index space to nanometres."""
    allowed: np.ndarray
    """(3,) the radii of an ellipsoid, in voxels."""

    @property
    def margin(self) -> int:
        """How many voxels around a block are read. No longer distance can be measured."""
        return min(max(math.ceil(2 * self.allowed.max()), _LEAST_MARGIN), _MOST_MARGIN)

    @property
    def decides(self) -> bool:
        """Whether a distance beyond the margin is beyond what is allowed."""
        return bool(self.allowed.max() < self.margin)

    def in_voxels(self, mesh: Mesh) -> Mesh:
        return mesh.transformed(np.linalg.inv(np.vstack([self.matrix, [0, 0, 0, 1]]))[:3])


def summed(rows: np.ndarray) -> np.ndarray:
    """One row for each id, ascending. The order of `rows` does not matter."""
    if not len(rows):
        return rows
    rows = rows[np.lexsort((*rows["block"].T[::-1], rows["share"], rows["id"]))]
    starts = np.flatnonzero(np.concatenate([[True], rows["id"][1:] != rows["id"][:-1]]))
    total = rows[np.append(starts[1:], len(rows)) - 1]
    for name, join in (
        ("voxels", np.add),
        ("triangles", np.add),
        ("distance", np.maximum),
        ("rounding", np.maximum),
    ):
        total[name] = join.reduceat(rows[name], starts)
    return total


def check_tallies(
    rows: np.ndarray, yardstick: Yardstick, triangles: np.ndarray, declared: np.ndarray
) -> Iterator[Finding]:
    """`triangles` are all of each level 0's, and `declared` its error in nanometres. Completes `rows`."""
    margin, allowed = (
        yardstick.margin,
        " x ".join(dict.fromkeys(f"{radius:.3g}" for radius in yardstick.allowed)),
    )
    strays = rows["triangles"] < triangles - 1e-6
    rows["distance"][strays] = margin
    for segment in rows["id"][strays].tolist():
        message = f"some of its triangles lie {margin} voxels or more from any voxel of its label"
        yield Finding("voxel-error", message, segment, level=0, warning=not yardstick.decides)
    far = (rows["share"] > 1 + rows["rounding"]) | (rows["distance"] >= margin)
    for row in rows[far & ~strays]:
        message = (
            f"lies {row['distance']:.3g} voxels{' or more' * bool(row['distance'] >= margin)} from its "
            f"voxels' faces, in the block at {tuple(row['block'].tolist())}; the error allowed is {allowed}"
        )
        yield Finding("voxel-error", message, int(row["id"]), level=0, warning=bool(row["share"] <= 1))
    shortest = np.linalg.svd(yardstick.matrix[:, :3] * yardstick.allowed, compute_uv=False).min()
    least = rows["share"] * shortest
    for at in np.flatnonzero(~far & (least > ERROR_TOLERANCE * declared + 1e-4 * shortest)):
        message = (
            f"declares an error of {declared[at]:.4g} nm, but lies {least[at]:.4g} nm or more from the voxels"
        )
        yield Finding("understated-error", message, int(rows["id"][at]), level=0)


def check_counts(rows: np.ndarray, listed: np.ndarray) -> Iterator[Finding]:
    """An edit that moves no face by more than the error still shows in the voxels. 0 is none `listed`."""
    # Large counts may be stored as float32.
    for at in np.flatnonzero((listed != 0) & ~np.isclose(listed, rows["voxels"], rtol=2e-7, atol=0)):
        message = f"its properties list {listed[at]:,.0f} voxels, and the volume has {rows['voxels'][at]:,}"
        yield Finding("voxel-count", message, int(rows["id"][at]), warning=True)
