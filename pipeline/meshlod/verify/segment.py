"""Run every check on one segment."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.lattice import in_world, join_fragments
from meshlod.precomputed.lookup import Node, StoredSegment
from meshlod.verify import fragments, octree, surfaces
from meshlod.verify.findings import Finding


@dataclass(slots=True)
class SegmentResult:
    segment: int
    findings: list[Finding] = field(default_factory=list)
    levels: int = 0
    triangles: int = 0
    error_ratios: list[float] = field(default_factory=list)
    """Each level's distance to the source over its declared error; none without a source."""


def check_segment(dataset: Dataset, segment: int, source: Mesh | None = None) -> SegmentResult:
    """`source` is the surface that the segment was built from, in nanometres. Damage is never raised."""
    result = SegmentResult(segment)
    try:
        stored = dataset.layout.find(segment)
        if stored is None:
            result.findings.append(Finding("missing-segment", "has no mesh", segment))
        else:
            for finding in _findings(dataset, stored, source, result):
                result.findings.append(finding._replace(segment=segment))
    except (DatasetError, StorageError) as error:
        result.findings.append(Finding("unreadable-segment", str(error), segment))
    return result


def _findings(
    dataset: Dataset, stored: StoredSegment, source: Mesh | None, result: SegmentResult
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
    if source is None:
        yield from surfaces.check_cracks(lattices, bits, source_closed=False)
        yield from surfaces.check_extents(placed, errors)
        if 0 in lattices:
            yield from surfaces.check_seams(lattices[0], levels[0], bits)
        return

    # Imported here: they load compiled code, which the other checks do without.
    from meshlod.geometry.measure.distance import two_sided_distance
    from meshlod.geometry.weld import weld

    source = weld(source, strays=True)
    yield from surfaces.check_cracks(lattices, bits, source_closed=not len(surfaces.open_edges(source)))
    measured = {lod: two_sided_distance(source, mesh) for lod, mesh in placed.items()}
    result.error_ratios = [distance / errors[lod] for lod, distance in measured.items() if errors[lod] > 0]
    yield from surfaces.check_errors(measured, errors)
