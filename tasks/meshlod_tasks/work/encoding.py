"""On the workers: read sources, build their pyramids and stream them into a pack."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import ClusterError, InputError
from meshlod.mesh import Mesh
from meshlod.pyramid.executor import SpreadExecutor
from meshlod.pyramid.options import PYRAMID_VERSION, PyramidOptions
from meshlod.sources.model import Surface
from meshlod.sources.pieces.gathering import PieceSource
from meshlod_tasks.output.record.ledger import Row, checksum_of, fingerprint_of, origin_of
from meshlod_tasks.output.workspace import Workspace, write_pack
from meshlod_tasks.work.limits import check_triangles
from meshlod_tasks.work.loading import load_items
from meshlod_tasks.work.outcomes import Encoded, Failure, Item, Level, Outcome

if TYPE_CHECKING:
    from meshlod.pyramid.assembly import Pyramid

_NO_MESH = Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32))
_HANDFUL_TRIANGLES = 50_000


@dataclass(frozen=True, slots=True)
class Orders:
    """What every encoding task is told."""

    workspace: Workspace
    settings: Settings
    memory: int | None


class _Facts(NamedTuple):
    """What is known of a loaded segment besides its mesh."""

    surface: Surface
    """With its mesh left out, so that the facts can travel to the client."""
    bounds: list[float]
    seconds: float


def encode_batch(orders: Orders, items: Sequence[Item]) -> Outcome:
    from meshlod.pyramid.driver import pyramid_of

    _check(orders)
    outcome = Outcome()

    def built() -> Iterator[tuple[Item, _Facts, "Pyramid"]]:
        for item, mesh, facts in _in_handfuls(_load(orders, items, outcome.failures)):
            try:
                options, surface = _options(orders, item), facts.surface
                pyramid = pyramid_of(mesh, options, **_provenance(surface))
            except Exception as error:
                outcome.failures.append(Failure.of(item.source.path, error, item.id))
            else:
                yield item, facts, pyramid

    return _pack(orders.workspace, built(), outcome)


def encode_spread(orders: Orders, item: Item, executor: SpreadExecutor) -> Outcome:
    """Runs on the client, and has all the workers build one large mesh."""
    loaded = executor.start(partial(_load_one, orders, item))
    from meshlod.pyramid.driver import run_pyramid  # Slow, so it comes while the mesh loads.

    (facts,) = executor.fetch([loaded], attrgetter("facts"))
    if isinstance(facts, Failure):
        return Outcome(failures=[facts])
    try:
        mesh = executor.start(attrgetter("mesh"), loaded.last_use())
        options, surface = _options(orders, item), facts.surface
        pyramid = run_pyramid(executor, mesh, options, **_provenance(surface))
        (outcome,) = executor.fetch([pyramid], partial(_pack_one, orders.workspace, item, facts))
    except (MemoryError, ArithmeticError, LookupError, ValueError, AssertionError) as error:
        # What the geometry can raise, InputError included. The rest concerns the cluster or the store.
        return Outcome(failures=[Failure.of(item.source.path, error, item.id)])
    # The steps ran on several workers, so only the executor knows their time.
    outcome.seconds.add(executor.seconds)
    outcome.serial_seconds = executor.serial_seconds
    outcome.encoded = [one._replace(seconds=sum(outcome.seconds.values())) for one in outcome.encoded]
    return outcome


def _check(orders: Orders) -> None:
    if orders.settings.algorithm != PYRAMID_VERSION:
        raise ClusterError("the workers run another version of meshlod than this client")
    orders.workspace.check()


def _options(orders: Orders, item: Item) -> PyramidOptions:
    """A volume's surface has spent `max_error` while it was meshed, and has no open border to weld."""
    options = orders.settings.pyramid
    return (
        replace(options, max_error=None, weld_tolerance=None) if item.source.format == "voxels" else options
    )


def _provenance(surface: Surface) -> dict[str, Any]:
    """What the pyramid must know of a surface besides its mesh."""
    return {"source_error": surface.error, "source_slack": surface.slack, "keep_borders": surface.tiled}


def _load(
    orders: Orders, items: Sequence[Item], failures: list[Failure]
) -> Iterator[tuple[Item, Mesh, _Facts]]:
    started = time.perf_counter()
    for item, surface in load_items(items, orders.settings, orders.memory):
        if not isinstance(surface, Surface):
            failures.append(Failure.of(item.source.path, surface[1], item.id))
            continue
        try:
            check_triangles(len(surface.mesh.faces), orders.memory)
        except InputError as error:
            failures.append(Failure.of(item.source.path, error, item.id))
            continue
        bounds = surface.mesh.used_bounds()
        yield (
            item,
            surface.mesh,
            _Facts(replace(surface, mesh=_NO_MESH), bounds, time.perf_counter() - started),
        )
        started = time.perf_counter()


def _in_handfuls(loaded: Iterator[tuple[Item, Mesh, _Facts]]) -> Iterator[tuple[Item, Mesh, _Facts]]:
    """Small files read in half the time one after another, with the reader still in the processor's cache."""
    waiting: list[tuple[Item, Mesh, _Facts]] = []
    triangles = 0
    for one in loaded:
        waiting.append(one)
        triangles += len(one[1].faces)
        if triangles > _HANDFUL_TRIANGLES:
            yield from waiting
            waiting, triangles = [], 0
    yield from waiting


class _Loaded(NamedTuple):
    mesh: Mesh | None
    facts: _Facts | Failure


def _load_one(orders: Orders, item: Item) -> _Loaded:
    _check(orders)
    failures: list[Failure] = []
    for _, mesh, facts in _load(orders, [item], failures):
        return _Loaded(mesh, facts)
    return _Loaded(None, failures[0])


def _pack_one(workspace: Workspace, item: Item, facts: _Facts, pyramid: "Pyramid") -> Outcome:
    return _pack(workspace, iter([(item, facts, pyramid)]), Outcome())


def _pack(workspace: Workspace, built: Iterator[tuple[Item, _Facts, "Pyramid"]], outcome: Outcome) -> Outcome:
    measures: list[tuple[list[Level], float]] = []

    def segments() -> Iterator[tuple[Row, bytes, bytes]]:
        for item, facts, pyramid in built:
            manifest, source, surface = pyramid.manifest.to_bytes(), item.source, facts.surface
            sizes, errors = pyramid.manifest.level_sizes, pyramid.manifest.lod_scales.tolist()
            levels = [Level(*level) for level in zip(pyramid.triangles, map(int, sizes), errors, strict=True)]
            measures.append((levels, facts.seconds + sum(pyramid.seconds.values())))
            outcome.seconds.add(
                {"gather" if isinstance(source, PieceSource) else "read": facts.seconds, **pyramid.seconds}
            )
            which = f"segment {item.id}: " if item.siblings > 1 else ""
            outcome.notes += [(source.path, note) for note in surface.notes]
            outcome.notes += [(source.path, which + note) for note in pyramid.notes]
            row = Row(
                id=item.id,
                origin=origin_of(source.name),
                fingerprint=fingerprint_of(source),
                siblings=item.siblings,
                label=surface.label,
                numbers={name: float(value) for name, value in surface.numbers.items()},
                unit=surface.unit,
                bounds=facts.bounds,
                triangles=int(pyramid.source_triangles),
                data_size=len(pyramid.data),
                manifest_size=len(manifest),
                checksum=checksum_of(pyramid.data, manifest),
                encoder=PYRAMID_VERSION,
                strings=dict(surface.strings),
                tags=surface.tags,
                space=surface.space,
                axes=surface.axes,
            )
            yield row, pyramid.data, manifest

    stored = write_pack(workspace.store, workspace.new_pack(), segments())
    outcome.encoded = [Encoded(one, *measure) for one, measure in zip(stored, measures, strict=True)]
    return outcome
