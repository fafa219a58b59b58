"""Compare level 0 with a label volume, one block at a time, so that memory does not follow the volume."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.lattice import in_world, join_fragments
from meshlod.verify.levels import drawn_part
from meshlod.verify.octree import check_grid, nodes_of
from meshlod.verify.small import MOST_AT_ONCE, sound_small_segments
from meshlod.verify.tallies import TALLY, Yardstick

_NO_FACES = np.empty((0, 3))


class VoxelWindow(NamedTuple):
    labels: np.ndarray
    """(x, y, z) the block's voxels, and those of the volume that lie within the margin."""
    origin: np.ndarray
    """The volume's index of the first of those."""
    box: np.ndarray
    """(2, 3) the block's first voxel, and the one after its last."""
    at_edge: np.ndarray
    """(2, 3) which of those sides are the volume's own."""


class _Nearby(NamedTuple):
    """Some of a segment's level 0, in voxels."""

    mesh: Mesh
    drawn: Mesh
    """Without the triangles that cover no pixel."""
    rounding: float
    """What its lattice may add to a share of the allowed error."""


def tally_block(
    dataset: Dataset, block: VoxelWindow, yardstick: Yardstick, chosen: np.ndarray | None
) -> np.ndarray:
    """A `TALLY` row for every label in or near the block. Those `chosen`, or else all, are measured too."""
    from meshlod.verify.voxel_distance import faces_by_label, from_faces, from_triangles

    labels, origin = np.pad(np.ascontiguousarray(block.labels, np.uint64), 1), block.origin - 1
    (low, high), margin, allowed = block.box - origin, yardstick.margin, yardstick.allowed
    # The blocks at the volume's edge take in all the space beyond it.
    region = np.where(block.at_edge, [[-np.inf], [np.inf]], block.box)
    rows = _counted(labels, low, high)
    rows["block"] = block.box[0]
    measured = np.arange(len(rows)) if chosen is None else np.flatnonzero(np.isin(rows["id"], chosen))
    faces = faces_by_label(labels, low, high) if len(measured) else {}
    metrics = [
        (radii, margin / float(radii.max())) for radii in [np.ones(3), allowed][: 1 + bool(np.ptp(allowed))]
    ]
    near = np.add(region, [[-margin], [margin]])
    for place, label, (mesh, drawn, rounding) in _finest_levels(
        dataset, rows["id"][measured], near, yardstick
    ):
        centres, distances = faces.get(label, _NO_FACES) + origin, []
        for radii, most in metrics:
            back, triangles = from_triangles(mesh, labels, origin, label, region, radii, most)
            distances.append(max(back, from_faces(centres, drawn, radii, most)))
        share = distances[1] if distances[1:] else distances[0] / float(allowed[0])
        row = rows[measured[place]]
        row["triangles"], row["distance"], row["share"], row["rounding"] = (
            triangles,
            distances[0],
            share,
            rounding,
        )
    return rows


def _counted(labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The rim of `labels` is 0, so a run of another label always has a change before it."""
    flat = labels.ravel()
    present = np.unique(flat[1:][flat[1:] != flat[:-1]])
    rows = np.zeros(np.count_nonzero(present), TALLY)
    rows["id"] = present[present != 0]
    own = labels[tuple(map(slice, low, high))]
    ids, counts = np.unique(own[own != 0], return_counts=True)
    rows["voxels"][rows["id"].searchsorted(ids)] = counts
    return rows


def _finest_levels(
    dataset: Dataset, ids: np.ndarray, box: np.ndarray, yardstick: Yardstick
) -> Iterator[tuple[int, int, _Nearby]]:
    """For each segment that can be read: its place among `ids`, its id, and what lies near the box."""
    sharding, inverse = dataset.info.sharding, np.linalg.inv(yardstick.matrix[:, :3])
    # Those of one minishard follow one another, so that its index is read once.
    order = np.lexsort((sharding.minishards(ids), sharding.shards(ids))) if sharding else np.arange(len(ids))
    for start in range(0, len(ids), MOST_AT_ONCE):
        places = order[start : start + MOST_AT_ONCE]
        small = sound_small_segments(dataset, ids[places])
        placed = yardstick.in_voxels(Mesh(small.meshes.vertices, small.meshes.faces))
        meshes = small.meshes._replace(vertices=placed.vertices, faces=placed.faces)
        roundings = np.linalg.norm(np.abs(inverse @ small.steps).sum(axis=2) / yardstick.allowed, axis=1)
        for number, place in enumerate(places[small.places].tolist()):
            yield place, int(ids[place]), _Nearby(mesh := meshes.mesh(number), mesh, roundings[number])
        for place in np.delete(places, small.places).tolist():
            if found := _finest(dataset, int(ids[place]), box, yardstick):
                yield place, int(ids[place]), found


def _finest(dataset: Dataset, segment: int, box: np.ndarray, yardstick: Yardstick) -> _Nearby | None:
    """The fragments of level 0 that touch a (2, 3) box.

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
        lattice, rounding = join_fragments(fragments, bits), np.linalg.norm(step / yardstick.allowed)
        return _Nearby(in_voxels(lattice), in_voxels(drawn_part(lattice)[0]), float(rounding))
    except (DatasetError, StorageError):
        return None
