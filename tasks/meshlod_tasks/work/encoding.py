"""On the workers: read a batch's sources, build their pyramids and stream them into a pack."""

import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import ClusterError, InputError
from meshlod.mesh import Mesh
from meshlod.pyramid.options import PYRAMID_VERSION
from meshlod.sources.model import Surface
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.rows import pieces_of, segments_of
from meshlod_tasks.output.packs import Packed, write_pack
from meshlod_tasks.output.record.rows import fingerprint_of
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.work.limits import check_triangles
from meshlod_tasks.work.loading import Loaded, load_items, load_pieced
from meshlod_tasks.work.outcomes import Item, Unit
from meshlod_tasks.work.packing import Encoded, Provenance, packed, packed_voxels
from meshlod_tasks.work.totals import Outcome, Share, Totals
from meshlod_tasks.work.waiting import Waiting, contents_of, take_waiting

_HANDFUL_TRIANGLES = 50_000


@dataclass(frozen=True, slots=True)
class Orders:
    """What every encoding task is told."""

    workspace: Workspace
    settings: Settings
    memory: int | None

    def check(self) -> None:
        if self.settings.algorithm != PYRAMID_VERSION:
            raise ClusterError("the workers run another version of meshlod than this client")
        self.workspace.check()


def encode_batch(orders: Orders, units: Sequence[Unit], prefix: str, waiting: Waiting) -> Outcome:
    """The pack's name begins with `prefix`. Segments that are `waiting` in a part are not built again."""
    orders.check()
    items, pieced = contents_of(units)
    outcome, items, pieced = take_waiting(orders.workspace.store, waiting, items, pieced)
    paths = {item.id: item.source.path for item in items}
    totals = outcome.totals

    def built() -> Iterator[Packed]:
        yield from _packed_surfaces(load_listed(orders, items, totals), orders.settings, totals)
        for source, rows in pieced:
            rows = affordable(source, rows, orders.memory, totals)
            if source.frame:
                yield from packed_voxels(source, rows, orders.settings, totals)
            else:
                yield from _packed_surfaces(load_rows(orders, source, rows, totals), orders.settings, totals)

    if items or pieced:
        name = f"{prefix}{uuid.uuid4().hex}.pack"
        table = write_pack(orders.workspace.store, name, built())
        totals.count(table, lambda i: paths.get(i) or next(s.path for s, rows in pieced if i in rows["id"]))
        outcome.shares += [Share(name)] * bool(len(table.rows))
    return outcome


def affordable(source: PieceSet, rows: np.ndarray, memory: int | None, totals: Totals) -> np.ndarray:
    """The rows of those segments that are not too large."""
    segments = segments_of(rows)
    fits = np.ones(len(segments), np.bool_)
    for row in np.argsort(segments["triangles"])[::-1]:
        try:
            check_triangles(int(segments["triangles"][row]), memory, source)
            break
        except InputError as error:
            totals.fail(source.path, error, int(segments["id"][row]))
            fits[row] = False
    return rows if fits.all() else pieces_of(segments[fits], rows)


def load_listed(orders: Orders, items: Sequence[Item], totals: Totals) -> Iterator[tuple[Mesh, Provenance]]:
    loaded = load_items(items, orders.settings, orders.memory)
    return _checked(
        ((i.source, fingerprint_of(i.source), i.siblings, one) for i, one in loaded), orders, totals
    )


def load_rows(
    orders: Orders, source: PieceSet, rows: np.ndarray, totals: Totals
) -> Iterator[tuple[Mesh, Provenance]]:
    segments = segments_of(rows)
    marks = dict(zip(segments["id"].tolist(), source.fingerprints(segments).tolist(), strict=True))
    loaded = load_pieced(source, rows, orders.settings)
    return _checked(((source, marks.get(getattr(one, "id", 0), 0), 0, one) for one in loaded), orders, totals)


def _checked(
    loaded: Iterable[tuple[object, int, int, Loaded]], orders: Orders, totals: Totals
) -> Iterator[tuple[Mesh, Provenance]]:
    started = time.perf_counter()
    for source, fingerprint, siblings, surface in loaded:
        path = source.path  # type: ignore[attr-defined]
        if not isinstance(surface, Surface):
            totals.fail(path, surface[1], surface[0])
            continue
        try:
            check_triangles(len(surface.mesh.faces), orders.memory)
        except InputError as error:
            totals.fail(path, error, surface.id)
            continue
        yield (
            surface.mesh,
            Provenance.of(source, fingerprint, siblings, surface, time.perf_counter() - started),
        )
        started = time.perf_counter()


def _packed_surfaces(
    loaded: Iterator[tuple[Mesh, Provenance]], settings: Settings, totals: Totals
) -> Iterator[Packed]:
    for handful in _in_handfuls(loaded):
        from meshlod.pyramid.driver import pyramid_of

        built = []
        for mesh, known in handful:
            try:
                built.append(
                    (known, Encoded.of(pyramid_of(mesh, settings.pyramid, **known.pyramid_arguments())))
                )
            except Exception as error:  # Whatever one segment does, the others go on.
                totals.fail(known.path, error, known.surface.id)
        yield packed(built, totals)


def _in_handfuls(loaded: Iterator[tuple[Mesh, Provenance]]) -> Iterator[list[tuple[Mesh, Provenance]]]:
    """Small files read in half the time one after another, with the reader still in the processor's cache."""
    waiting, triangles = [], 0
    for one in loaded:
        waiting.append(one)
        triangles += len(one[0].faces)
        if triangles > _HANDFUL_TRIANGLES:
            yield waiting
            waiting, triangles = [], 0
    if waiting:
        yield waiting
