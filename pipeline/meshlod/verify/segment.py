"""Run every check on one segment."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.precomputed.lookup import StoredSegment
from meshlod.verify import fragments, octree, surfaces
from meshlod.verify.findings import Finding
from meshlod.verify.levels import DecodedLevel, decode_level

_WRONG_PLACEMENT_RATIO = 100
MOST_HELD = 1_000_000
"""A level with more triangles is decoded again, a few fragments at a time, whenever it is measured."""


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

    levels = [decode_level(stored, dataset.info, lod) for lod in range(manifest.levels)]
    result.levels, result.triangles = len(levels), sum(level.triangles for level in levels)
    for lod, level in enumerate(levels):
        yield from level.findings
        if not level.shares and not level.is_damaged:
            lack = "draws nothing" if level.triangles else "has no triangles"
            yield Finding("empty-level", f"{lack}, so the segment vanishes at that zoom", level=lod)
    # On the web, the checks of the server have said so once for all segments.
    if stored.name in dataset.files.unranged and not dataset.files.on_web:
        yield Finding("compressed-file", dataset.files.unranged[stored.name])
    yield from fragments.check_octants([level.sides for level in levels], manifest)

    # The gaps of a damaged level follow from what has been reported.
    sound = {lod: level for lod, level in enumerate(levels) if level.shares and not level.is_damaged}
    errors, borders = dataset.errors(manifest), {lod: level.open_edges for lod, level in sound.items()}
    if 0 in sound:
        result.finest = Finest(sound[0].triangles, errors[0], sound[0].bounds)
    if source is None and not from_voxels:
        yield from surfaces.check_cracks(borders, bits, source_closed=False)
        yield from surfaces.check_extents({lod: level.bounds for lod, level in sound.items()}, errors)
        if 0 in sound:
            yield from surfaces.check_seams(borders[0], sound[0].sides, bits)
        return

    if source is not None:
        from meshlod.geometry.weld import weld  # It loads compiled code, which the other checks do without.

        source = weld(source, strays=True)
    closed = source is None or not len(surfaces.open_edges(source))
    yield from surfaces.check_cracks(borders, bits, source_closed=closed)
    if from_voxels and 0 in sound:
        yield from surfaces.check_outward(sound[0].volume)
    measured = _measure(sound, source, from_voxels) if source is not None or len(sound) > 1 else {}
    result.error_ratios = [distance / errors[lod] for lod, distance in measured.items() if errors[lod] > 0]
    result.misplaced = measured.get(0, 0) > _WRONG_PLACEMENT_RATIO * errors[0] > 0
    yield from surfaces.check_errors(measured, errors)
    if max_error and 0 in measured:
        steps = dataset.info.matrix[:, :3] * manifest.chunk_shape / (2**bits - 1)
        yield from surfaces.check_max_error(measured[0], max_error, float(np.linalg.norm(steps)))


def _measure(levels: dict[int, DecodedLevel], source: Mesh | None, from_voxels: bool) -> dict[int, float]:
    """The distance from what each level draws to the source, or `from_voxels` to level 0."""
    from meshlod.verify.distance import Swatch, largest_distance

    def swatches(level: DecodedLevel) -> list[Swatch]:
        if len(level.shares) == 1:
            return [Swatch.held(level.shares[0].load())]
        if level.triangles <= MOST_HELD:
            return [Swatch.held(Mesh.concatenate([share.load() for share in level.shares]))]
        return [Swatch.loaded(*share) for share in level.shares]

    reference, measured = None if source is None else [Swatch.held(source)], {}
    if from_voxels and 0 not in levels:
        return {}
    for lod, level in levels.items():
        own = swatches(level)
        if reference is not None:
            measured[lod] = largest_distance(reference, own)
        if from_voxels and not lod:
            reference = own
    return measured
