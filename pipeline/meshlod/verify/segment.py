"""Run every check on one segment."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.lattice import in_world, join_fragments
from meshlod.precomputed.lookup import Node, StoredSegment
from meshlod.verify import fragments, octree, surfaces
from meshlod.verify.findings import Finding

_WRONG_PLACEMENT_RATIO = 100


class Finest(NamedTuple):
    """Facts about level 0. Lengths are in nanometres."""

    triangles: int
    declared_error: float
    bounds: np.ndarray
    """(2, 3) the least and the greatest corner."""


@dataclass(slots=True)
class SegmentResult:
    segment: int
    findings: list[Finding] = field(default_factory=list)
    levels: int = 0
    triangles: int = 0
    error_ratios: list[float] = field(default_factory=list)
    """Each measured level's distance to the source over its declared error; none without a source."""
    finest: Finest | None = None
    """None if level 0 is damaged or empty."""
    misplaced: bool = False
    """Whether level 0 is nowhere near its source."""


def check_segment(
    dataset: Dataset,
    segment: int,
    source: Mesh | None = None,
    *,
    max_error: float | None = None,
    from_voxels: bool = False,
) -> SegmentResult:
    """`source` is the surface that the segment was built from, in nanometres. Damage is never raised.

    `max_error` is how far level 0 was allowed to be simplified. For a segment `from_voxels`, the coarser
    levels are measured against level 0, since the viewer can show nothing finer.
    """
    result = SegmentResult(segment)
    try:
        stored = dataset.layout.find(segment)
        if stored is None:
            result.findings.append(Finding("missing-segment", "has no mesh", segment))
        else:
            for finding in _findings(dataset, stored, source, max_error, from_voxels, result):
                result.findings.append(finding._replace(segment=segment))
    except (DatasetError, StorageError) as error:
        result.findings.append(Finding("unreadable-segment", str(error), segment))
    return result


def _findings(
    dataset: Dataset,
    stored: StoredSegment,
    source: Mesh | None,
    max_error: float | None,
    from_voxels: bool,
    result: SegmentResult,
) -> Iterator[Finding]:
    manifest, bits = stored.manifest, dataset.info.vertex_quantization_bits
    if broken := list(octree.check_grid(manifest)):
        yield from broken
        return
    yield from octree.check_cell_shape(manifest, dataset.info)
    yield from octree.check_scales(manifest)
    yield from octree.check_order(manifest)
    yield from octree.check_parents(manifest)
    if stored.spare_bytes:
        yield Finding("data-length", f"its file holds {stored.spare_bytes:,} bytes beyond the last fragment")

    levels: list[dict[Node, Mesh | None]] = [{} for _ in range(manifest.levels)]
    lattices = {}
    for lod, level in enumerate(levels):
        decoded = []
        for node, raw in stored.fragments(lod):
            try:
                level[node] = mesh = decode_fragment(raw)
                decoded.append((node, mesh))
            except DatasetError as error:
                level[node] = None
                yield Finding("corrupt-fragment", str(error), level=lod, node=node)
        lattice = join_fragments(decoded, bits)
        result.levels += 1
        result.triangles += len(lattice.faces)
        if None in level.values():
            continue  # its gaps follow from what has been reported
        if len(lattice.faces):
            lattices[lod] = lattice
        else:
            yield Finding("empty-level", "has no triangles, so the segment vanishes at that zoom", level=lod)
    # On the web, the checks of the server have said so once for all segments.
    if stored.name in dataset.files.unranged and not dataset.files.on_web:
        yield Finding("compressed-file", dataset.files.unranged[stored.name])
    yield from fragments.check_positions(levels, bits)
    yield from fragments.check_octants(levels, manifest, bits)
    del levels[1:]

    errors = dataset.errors(manifest)
    placed = {lod: in_world(lattice, dataset.info, manifest, lod) for lod, lattice in lattices.items()}
    if 0 in placed:
        points = placed[0].vertices
        result.finest = Finest(len(placed[0].faces), errors[0], np.array([points.min(0), points.max(0)]))
    if source is None and not from_voxels:
        yield from surfaces.check_cracks(lattices, bits, source_closed=False)
        yield from surfaces.check_extents(placed, errors)
        if 0 in lattices:
            yield from surfaces.check_seams(lattices[0], levels[0], bits)
        return

    # Imported here: they load compiled code, which the other checks do without.
    from meshlod.geometry.measure.distance import two_sided_distance
    from meshlod.geometry.weld import weld

    source = None if source is None else weld(source, strays=True)
    closed = source is None or not len(surfaces.open_edges(source))
    yield from surfaces.check_cracks(lattices, bits, source_closed=closed)
    if from_voxels and 0 in placed:
        yield from surfaces.check_outward(placed[0])
    measured = {}
    for lod, mesh in placed.items():
        reference = placed.get(0) if lod and from_voxels else source
        if reference is not None:
            measured[lod] = two_sided_distance(reference, mesh)
    result.error_ratios = [distance / errors[lod] for lod, distance in measured.items() if errors[lod] > 0]
    result.misplaced = measured.get(0, 0) > _WRONG_PLACEMENT_RATIO * errors[0] > 0
    yield from surfaces.check_errors(measured, errors)
    if max_error and 0 in measured:
        steps = dataset.info.matrix[:, :3] * manifest.chunk_shape / (2**bits - 1)
        yield from surfaces.check_max_error(measured[0], max_error, float(np.linalg.norm(steps)))
