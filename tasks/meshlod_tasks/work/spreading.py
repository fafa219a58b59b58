"""Steer all the workers through one large segment. This runs on the client, which sees none of the mesh."""

import uuid
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod.pyramid.executor import SpreadExecutor
from meshlod.pyramid.tiled.model import TiledPyramid
from meshlod.sources.model import Surface
from meshlod.sources.pieces.gathering import measures
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.rows import segments_of
from meshlod.sources.pieces.tiles import is_tiled, tile_loaders
from meshlod.storage.extents import read_extents
from meshlod_tasks.output.packs import write_pack
from meshlod_tasks.work.encoding import Orders, load_listed, load_rows
from meshlod_tasks.work.limits import check_triangles
from meshlod_tasks.work.outcomes import Item, Unit
from meshlod_tasks.work.packing import Encoded, Provenance, packed, pyramid_options
from meshlod_tasks.work.totals import Outcome, Share, Totals
from meshlod_tasks.work.waiting import Waiting, contents_of, take_waiting

if TYPE_CHECKING:
    from meshlod.pyramid.assembly import Pyramid


class _Whole(NamedTuple):
    mesh: Mesh | None
    known: Provenance | Totals


def encode_spread(
    orders: Orders,
    unit: Unit,
    prefix: str,
    waiting: Waiting,
    advance: Callable[[float], None],
    executor: SpreadExecutor,
) -> Outcome:
    """`advance` hears of each share of the work that is done, where that can be told."""
    outcome, items, pieced = take_waiting(orders.workspace.store, waiting, *contents_of([unit]))
    if not (items or pieced):
        return outcome
    name = f"{prefix}{uuid.uuid4().hex}.pack"
    try:
        if pieced:
            check_triangles(unit.triangles, orders.memory, unit.source)
        if pieced and is_tiled(pieced[0][0], unit.triangles):
            outcome = _in_tiles(orders, *pieced[0], name, advance, executor)
        else:
            outcome = _whole(orders, unit, name, executor)
    except (MemoryError, ArithmeticError, LookupError, ValueError, AssertionError) as error:
        # What the geometry can raise, InputError included. The rest concerns the cluster or the store.
        outcome.totals.fail(unit.source.path, error, unit.id)
        return outcome
    # The steps ran on several workers, so only the executor knows their time.
    totals = outcome.totals
    totals.seconds.add(executor.seconds)
    totals.serial_seconds = executor.serial_seconds
    totals.slowest = totals.largest = [
        one._replace(seconds=sum(totals.seconds.values())) for one in totals.slowest
    ]
    return outcome


def _whole(orders: Orders, unit: Unit, name: str, executor: SpreadExecutor) -> Outcome:
    loaded = executor.start(partial(_load, orders, unit))
    from meshlod.pyramid.driver import run_pyramid  # Slow, so it comes while the mesh loads.

    (known,) = executor.fetch([loaded], attrgetter("known"))
    if isinstance(known, Totals):
        return Outcome(totals=known)
    mesh = executor.start(attrgetter("mesh"), loaded.last_use())
    pyramid = run_pyramid(
        executor, mesh, pyramid_options(orders.settings, unit.source), **known.pyramid_arguments()
    )
    return executor.fetch([pyramid], partial(_pack_whole, orders, name, known))[0]


def _in_tiles(
    orders: Orders,
    source: PieceSet,
    rows: np.ndarray,
    name: str,
    advance: Callable[[float], None],
    executor: SpreadExecutor,
) -> Outcome:
    from meshlod.pyramid.tiled.driver import run_tiled_pyramid

    assert source.frame
    orders.check()
    workspace, placement, segment = orders.workspace, orders.settings.placement, segments_of(rows)
    matrix, folder = placement.matrix(source.unit), f"{workspace.folder}/{uuid.uuid4().hex}"
    options = pyramid_options(orders.settings, source)
    pyramid = run_tiled_pyramid(
        executor, tile_loaders(source, rows, matrix), options, workspace.url, folder, advance
    )
    numbers = {
        key: float(column[0]) for key, column in measures(source.frame, segment["voxels"], matrix).items()
    }
    said = Surface(
        int(segment["id"][0]),
        None,
        Mesh.concatenate([]),
        placement.unit or source.unit,
        numbers,
        space=source.frame.space,
        axes=placement.placed_axes(source.frame.axes),
    )
    known = Provenance.of(source, int(source.fingerprints(segment)[0]), 0, said, 0.0)._replace(
        bounds=pyramid.bounds
    )
    stored: Callable[[], Outcome] = partial(_pack_tiled, orders, name, known, pyramid)
    return executor.fetch([executor.start(stored)], _as_it_is)[0]


def _load(orders: Orders, unit: Unit) -> _Whole:
    orders.check()
    totals = Totals()
    if isinstance(unit, Item):
        loaded = load_listed(orders, [unit], totals)
    else:
        loaded = load_rows(orders, unit.source, unit.rows(), totals)
    return _Whole(*next(loaded, (None, totals)))


def _pack_whole(orders: Orders, name: str, known: Provenance, pyramid: "Pyramid") -> Outcome:
    return _pack(orders, name, known, Encoded.of(pyramid))


def _pack_tiled(orders: Orders, name: str, known: Provenance, pyramid: TiledPyramid) -> Outcome:
    store = orders.workspace.store
    data, facts = (
        read_extents(store, pyramid.extents),
        (pyramid.triangles, pyramid.source_triangles, pyramid.notes),
    )
    return _pack(orders, name, known, Encoded(pyramid.manifest, data, pyramid.checksum, *facts, {}))


def _pack(orders: Orders, name: str, known: Provenance, encoded: Encoded) -> Outcome:
    totals = Totals()
    totals.count(
        write_pack(orders.workspace.store, name, [packed([(known, encoded)], totals)]), lambda _: known.path
    )
    return Outcome([Share(name)], totals)


def _as_it_is(outcome: Outcome) -> Outcome:
    return outcome
