"""Compare level 0 with a label volume, one block at a time, so that memory does not follow the volume."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.lattice import in_world, join_fragments
from meshlod.verify.findings import Finding
from meshlod.verify.octree import check_grid, nodes_of
from meshlod.verify.surfaces import ERROR_TOLERANCE

_LEAST_MARGIN, _MOST_MARGIN = 8, 64
_NO_FACES = np.empty((0, 3))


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


class Block(NamedTuple):
    labels: np.ndarray
    """(x, y, z) the block's voxels, and those of the volume that lie within the margin."""
    origin: np.ndarray
    """The volume's index of the first of those."""
    box: np.ndarray
    """(2, 3) the block's first voxel, and the one after its last."""
    at_edge: np.ndarray
    """(2, 3) which of those sides are the volume's own."""


@dataclass(slots=True)
class Tally:
    """What some blocks show of one label."""

    voxels: int = 0
    triangles: float = 0.0
    """Of level 0, those in blocks that have the label nearby. The others are far from any of its voxels."""
    distance: float = 0.0
    """The largest in either direction, in voxels."""
    share: float = 0.0
    """The same, over what is allowed."""
    rounding: float = 0.0
    """What the dataset's lattice may add to `share`."""
    block: tuple[int, ...] = ()
    """The first voxel of the block where `share` is largest."""

    def add(self, other: "Tally") -> None:
        self.voxels += other.voxels
        self.triangles += other.triangles
        self.distance, self.rounding = max(self.distance, other.distance), max(self.rounding, other.rounding)
        self.share, self.block = max((self.share, self.block), (other.share, other.block))


def tally_block(
    dataset: Dataset, block: Block, yardstick: Yardstick, chosen: Collection[int] | None
) -> Iterator[tuple[int, Tally]]:
    """Every label in or near the block is counted. Those `chosen`, or else all, are measured too."""
    from meshlod.verify.voxel_distance import faces_by_label, from_faces, from_triangles

    labels, origin = np.pad(np.ascontiguousarray(block.labels, np.uint64), 1), block.origin - 1
    (low, high), margin, allowed = block.box - origin, yardstick.margin, yardstick.allowed
    # The blocks at the volume's edge take in all the space beyond it.
    region = np.where(block.at_edge, [[-np.inf], [np.inf]], block.box)
    near = np.add(region, [[-margin], [margin]])
    ids, counts = np.unique(labels[tuple(map(slice, low, high))], return_counts=True)
    voxels, faces = dict(zip(ids.tolist(), counts.tolist(), strict=True)), faces_by_label(labels, low, high)
    for label in np.unique(labels).tolist()[1:]:
        tally = Tally(voxels.get(label, 0), block=tuple(block.box[0].tolist()))
        if (chosen is None or label in chosen) and (found := _finest(dataset, label, near, yardstick)):
            (mesh, step), distances = found, []
            centres = faces.get(label, _NO_FACES) + origin
            for radii in [np.ones(3), allowed] if np.ptp(allowed) else [np.ones(3)]:
                most = margin / float(radii.max())
                back, tally.triangles = from_triangles(mesh, labels, origin, label, region, radii, most)
                distances.append(max(back, from_faces(centres, mesh, radii, most)))
            tally.distance, tally.rounding = distances[0], float(np.linalg.norm(step / allowed))
            tally.share = distances[1] if distances[1:] else distances[0] / float(allowed[0])
        yield label, tally


def check_tally(tally: Tally, yardstick: Yardstick, triangles: int, declared: float) -> Iterator[Finding]:
    """`triangles` are all of level 0's, and `declared` is its error in nanometres. Completes `tally`."""
    if tally.triangles < triangles - 1e-6:
        tally.distance = yardstick.margin
        message = f"some of its triangles lie {yardstick.margin} voxels or more from any voxel of its label"
        yield Finding("voxel-error", message, level=0, warning=not yardstick.decides)
    elif tally.share > 1 + tally.rounding or tally.distance >= yardstick.margin:
        allowed = " x ".join(dict.fromkeys(f"{radius:.3g}" for radius in yardstick.allowed))
        message = (
            f"lies {tally.distance:.3g} voxels{' or more' * (tally.distance >= yardstick.margin)} from its "
            f"voxels' faces, in the block at {tally.block}; the error allowed is {allowed}"
        )
        yield Finding("voxel-error", message, level=0, warning=tally.share <= 1)
    else:
        shortest = np.linalg.svd(yardstick.matrix[:, :3] * yardstick.allowed, compute_uv=False).min()
        if (least := tally.share * shortest) > ERROR_TOLERANCE * declared + 1e-4 * shortest:
            message = (
                f"declares an error of {declared:.4g} nm, but lies {least:.4g} nm or more from the voxels"
            )
            yield Finding("understated-error", message, level=0)


def check_count(tally: Tally, dataset: Dataset, segment: int) -> Iterator[Finding]:
    """An edit that moves no face by more than the error still shows in the number of voxels."""
    try:
        listed = float(dataset.listed.voxels(np.array([segment], np.uint64))[0])
    except DatasetError:  # The checks of the folder report it.
        return
    # Large counts may be stored as float32.
    if listed and not math.isclose(listed, tally.voxels, rel_tol=2e-7):
        message = f"its properties list {listed:,.0f} voxels, and the volume has {tally.voxels:,}"
        yield Finding("voxel-count", message, warning=True)


def _finest(
    dataset: Dataset, segment: int, box: np.ndarray, yardstick: Yardstick
) -> tuple[Mesh, np.ndarray] | None:
    """The fragments of level 0 that touch a (2, 3) box, and the lattice's step, all in voxels.

    None for a segment that is absent or damaged, which the other checks report.
    """
    bits, no_faces = dataset.info.vertex_quantization_bits, np.empty((0, 3), np.int32)
    try:
        if (stored := dataset.layout.find(segment)) is None or any(check_grid(stored.manifest)):
            return None

        def in_voxels(lattice: Mesh) -> Mesh:
            return yardstick.in_voxels(in_world(lattice, dataset.info, stored.manifest, 0))

        nodes, sizes = stored.manifest.fragment_positions[0], stored.manifest.fragment_sizes[0].astype(int)
        corners = (nodes[:, None] + np.array(list(np.ndindex(2, 2, 2)))) * (2**bits - 1)
        cells = in_voxels(Mesh(corners.reshape(-1, 3), no_faces)).vertices.reshape(-1, 8, 3)
        touching = ((cells.max(axis=1) >= box[0]) & (cells.min(axis=1) <= box[1])).all(axis=1)
        ends, fragments = stored.start + sizes.cumsum(), []
        for row in np.flatnonzero(touching & (sizes > 0)):
            raw = stored.files.read_range(stored.name, int(ends[row] - sizes[row]), int(ends[row]))
            fragments.append((nodes_of(nodes[row : row + 1])[0], decode_fragment(raw)))
        step = np.ptp(cells, axis=1).max(axis=0, initial=0) / (2**bits - 1)
        return in_voxels(join_fragments(fragments, bits)), step
    except (DatasetError, StorageError):
        return None
