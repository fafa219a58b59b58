"""On the workers: build pyramids, and describe them as the rows of a pack."""

import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from meshlod.config.settings import Settings
from meshlod.mesh import Mesh
from meshlod.precomputed.manifest import Manifest
from meshlod.pyramid.options import PYRAMID_VERSION, PyramidOptions
from meshlod.sources.model import Surface
from meshlod.sources.pieces.gathering import Handful, gather_meshes, handfuls, measures
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod_tasks.output.packs import LEVEL, Packed, PackTable
from meshlod_tasks.output.record.rows import ROW, Details, Rows, checksum_of, origin_of
from meshlod_tasks.work.totals import Totals

if TYPE_CHECKING:
    from meshlod.pyramid.assembly import Pyramid

_NO_MESH = Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32))


class Provenance(NamedTuple):
    """What is known of a loaded segment besides its mesh."""

    path: str
    name: str
    fingerprint: int
    siblings: int
    """0 for a segment of a volume."""
    surface: Surface
    """With its mesh left out, so that this can travel to the client."""
    bounds: list[float]
    seconds: float

    @staticmethod
    def of(source: Any, fingerprint: int, siblings: int, surface: Surface, seconds: float) -> "Provenance":
        bare, bounds = (
            replace(surface, mesh=_NO_MESH),
            surface.mesh.used_bounds() if len(surface.mesh.faces) else [],
        )
        return Provenance(source.path, source.name, fingerprint, siblings, bare, bounds, seconds)

    def pyramid_arguments(self) -> dict[str, Any]:
        surface = self.surface
        return {"source_error": surface.error, "source_slack": surface.slack, "keep_borders": surface.tiled}


class Encoded(NamedTuple):
    """One segment's pyramid, wherever its fragments lie."""

    manifest: Manifest
    data: Iterable[bytes]
    checksum: int
    """Of the fragments."""
    triangles: tuple[int, ...]
    source_triangles: int
    notes: tuple[str, ...]
    seconds: dict[str, float]

    @staticmethod
    def of(pyramid: "Pyramid") -> "Encoded":
        facts = pyramid.triangles, pyramid.source_triangles, pyramid.notes, pyramid.seconds
        return Encoded(pyramid.manifest, [pyramid.data], zlib.crc32(pyramid.data), *facts)


def pyramid_options(settings: Settings, source: Any) -> PyramidOptions:
    """A volume's surface has spent `max_error` while it was meshed, and has no open border to weld."""
    options = settings.pyramid
    return replace(options, max_error=None, weld_tolerance=None) if source.format == "voxels" else options


def packed(built: list[tuple[Provenance, Encoded]], totals: Totals) -> Packed:
    rows, levels, manifests, seconds = [], [], [], []
    for number, (known, one) in enumerate(built):
        manifest, surface = one.manifest.to_bytes(), known.surface
        each = zip(one.triangles, one.manifest.level_sizes, one.manifest.lod_scales, strict=True)
        levels += [(number, *level) for level in each]
        manifests.append(manifest)
        seconds.append(known.seconds + sum(one.seconds.values()))
        totals.seconds.add({"read" if known.siblings else "gather": known.seconds, **one.seconds})
        which = f"segment {surface.id}: " * (known.siblings != 1)
        for note in (*surface.notes, *(which + note for note in one.notes)):
            totals.note(known.path, note)
        said = surface.space, surface.axes, surface.label, surface.strings, surface.tags
        rows.append(
            {
                "id": surface.id,
                "origin": origin_of(known.name),
                "fingerprint": known.fingerprint,
                "siblings": known.siblings,
                "bounds": known.bounds,
                "triangles": one.source_triangles,
                "data_size": one.manifest.data_size,
                "manifest_size": len(manifest),
                "checksum": zlib.crc32(manifest, one.checksum),
                "encoder": PYRAMID_VERSION,
                "details": Details.of(surface.unit, *said),
                "numbers": surface.numbers,
            }
        )
    table = PackTable(Rows.of(rows), np.array(levels, LEVEL), np.array(seconds))
    return Packed(table, (chunk for _, one in built for chunk in one.data), b"".join(manifests))


def packed_voxels(source: PieceSet, rows: np.ndarray, settings: Settings, totals: Totals) -> Iterator[Packed]:
    """The segments of a volume whose pieces are `rows`, many to a call."""
    started = time.perf_counter()
    for handful in handfuls(source, rows):
        if isinstance(handful, Handful):
            totals.seconds.add({"gather": time.perf_counter() - started})
            yield from _packed_or_halved(source, handful, settings, totals)
            started = time.perf_counter()
        else:
            totals.fail(source.path, handful[1], handful[0])


def pack_handful(source: PieceSet, handful: Handful, settings: Settings, totals: Totals) -> Packed:
    from meshlod.pyramid.small import small_pyramids

    assert source.frame
    started, segments, placement = time.perf_counter(), handful.segments, settings.placement
    matrix = placement.matrix(source.unit)
    gathered = gather_meshes(source.frame, handful, matrix)
    gathering = time.perf_counter() - started
    built = small_pyramids(
        gathered.meshes, pyramid_options(settings, source), gathered.errors, gathered.slack
    )

    table = np.zeros(len(segments), ROW)
    table["id"], table["origin"], table["encoder"] = segments["id"], origin_of(source.name), PYRAMID_VERSION
    table["fingerprint"], table["bounds"] = source.fingerprints(segments), built.bounds
    table["triangles"] = built.source_triangles
    table["data_size"], table["manifest_size"] = built.data_sizes, built.manifest_sizes
    each = map(
        checksum_of, _divided(built.data, built.data_sizes), _divided(built.manifests, built.manifest_sizes)
    )
    table["checksum"] = np.fromiter(each, np.uint32, len(table))
    details = Details(
        placement.unit or source.unit, source.frame.space, placement.placed_axes(source.frame.axes)
    )
    rows = Rows(table, [details], measures(source.frame, segments["voxels"], matrix))
    shares = (segments["triangles"] + 1) / (segments["triangles"] + 1).sum()
    pack = PackTable(rows, built.levels.astype(LEVEL), shares * (time.perf_counter() - started))

    totals.seconds.add({"gather": gathering, **built.seconds})
    sound = np.ones(len(table), np.bool_)
    for row, error in built.failures.items():
        totals.fail(source.path, error, int(table["id"][row]))
        sound[row] = False
    for row, notes in built.notes.items():
        for note in notes:
            totals.note(source.path, f"segment {table['id'][row]}: {note}")
    return Packed(pack if sound.all() else pack.where(sound), [built.data], built.manifests)


def _packed_or_halved(
    source: PieceSet, handful: Handful, settings: Settings, totals: Totals
) -> Iterator[Packed]:
    try:
        whole = pack_handful(source, handful, settings, totals)
    except Exception as error:  # Whatever one segment does, the others go on.
        if (count := len(handful.segments)) == 1:
            totals.fail(source.path, error, int(handful.segments["id"][0]))
        for span in ((0, count // 2), (count // 2, count)) if count > 1 else ():
            yield from _packed_or_halved(source, handful.part(*span), settings, totals)
    else:
        yield whole


def _divided(data: bytes, sizes: np.ndarray) -> Iterator[memoryview]:
    view = memoryview(data)
    return (view[end - size : end] for end, size in zip(sizes.cumsum().tolist(), sizes.tolist(), strict=True))
