"""On the workers: read sources, build their pyramids and stream them into a pack."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

from meshlod.config.settings import Placement, Settings
from meshlod.errors import ClusterError, InputError
from meshlod.mesh import Mesh
from meshlod.pyramid.executor import SpreadExecutor
from meshlod.pyramid.options import PYRAMID_VERSION
from meshlod.sources import read_segments
from meshlod.sources.model import Source, Surface
from meshlod_tasks.output.record.ledger import Row, checksum_of, fingerprint_of, origin_of
from meshlod_tasks.output.workspace import Workspace, write_pack
from meshlod_tasks.work.limits import check_source, check_triangles
from meshlod_tasks.work.outcomes import Encoded, Failure, Item, Level, Outcome

if TYPE_CHECKING:
    from meshlod.pyramid.assembly import Pyramid

_matrix = lru_cache(maxsize=16)(Placement.matrix)

_HANDFUL_TRIANGLES = 50_000


@dataclass(frozen=True, slots=True)
class Orders:
    """What every encoding task is told."""

    workspace: Workspace
    settings: Settings
    memory: int | None


class _Facts(NamedTuple):
    """All of a surface but its mesh."""

    label: str | None
    numbers: dict[str, float]
    unit: str
    bounds: list[float]
    notes: tuple[str, ...]
    seconds: float
    tiled: bool


def placed_surfaces(
    source: Source, ids: Sequence[int], settings: Settings, memory: int | None = None
) -> Iterator[Surface | tuple[int, Exception]]:
    """Each id's surface in nanometres, with the unit that it was read in; or why there is none."""
    waiting = set(ids)
    try:
        check_source(source, settings.reading, memory)
        for surface in read_segments(source, list(ids), settings.reading):
            waiting.discard(surface.id if isinstance(surface, Surface) else surface[0])
            if isinstance(surface, Surface):
                mesh = surface.mesh.transformed(_matrix(settings.placement, surface.unit))
                surface = replace(surface, mesh=mesh, unit=settings.placement.unit or surface.unit)
            yield surface
        error: Exception = InputError("the file no longer holds this segment")
    except Exception as raised:  # Whatever one input does, the others go on.
        error = raised
    yield from ((segment, error) for segment in sorted(waiting))


def encode_batch(orders: Orders, items: Sequence[Item]) -> Outcome:
    from meshlod.pyramid.driver import pyramid_of

    _check(orders)
    outcome = Outcome()

    def built() -> Iterator[tuple[Item, _Facts, "Pyramid"]]:
        for item, mesh, facts in _in_handfuls(_load(orders, items, outcome.failures)):
            try:
                pyramid = pyramid_of(mesh, orders.settings.pyramid, keep_borders=facts.tiled)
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
        pyramid = run_pyramid(executor, mesh, orders.settings.pyramid, keep_borders=facts.tiled)
        (outcome,) = executor.fetch([pyramid], partial(_pack_one, orders.workspace, item, facts))
    except (MemoryError, ArithmeticError, LookupError, ValueError, AssertionError) as error:
        # What the geometry can raise, InputError included. The rest concerns the cluster or the store.
        return Outcome(failures=[Failure.of(item.source.path, error, item.id)])
    # The steps ran on several workers, so only the executor knows their time.
    outcome.seconds.add(executor.seconds)
    outcome.encoded = [one._replace(seconds=sum(outcome.seconds.values())) for one in outcome.encoded]
    return outcome


def _check(orders: Orders) -> None:
    if orders.settings.algorithm != PYRAMID_VERSION:
        raise ClusterError("the workers run another version of meshlod than this client")
    orders.workspace.check()


def _load(
    orders: Orders, items: Sequence[Item], failures: list[Failure]
) -> Iterator[tuple[Item, Mesh, _Facts]]:
    for source, members in groupby(items, key=lambda item: item.source):
        by_id = {item.id: item for item in members}
        started = time.perf_counter()
        for surface in placed_surfaces(source, list(by_id), orders.settings, orders.memory):
            if not isinstance(surface, Surface):
                failures.append(Failure.of(source.path, surface[1], surface[0]))
                continue
            try:
                check_triangles(len(surface.mesh.faces), orders.memory)
            except InputError as error:
                failures.append(Failure.of(source.path, error, surface.id))
                continue
            axes = surface.mesh.vertices.T  # Axis by axis is several times faster than `axis=0`.
            bounds = [float(axis.min()) for axis in axes] + [float(axis.max()) for axis in axes]
            numbers = {name: float(value) for name, value in surface.numbers.items()}
            seconds = time.perf_counter() - started
            facts = _Facts(
                surface.label, numbers, surface.unit, bounds, surface.notes, seconds, surface.tiled
            )
            yield by_id[surface.id], surface.mesh, facts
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
            manifest, source = pyramid.manifest.to_bytes(), item.source
            sizes, errors = pyramid.manifest.level_sizes, pyramid.manifest.lod_scales.tolist()
            levels = [Level(*level) for level in zip(pyramid.triangles, map(int, sizes), errors, strict=True)]
            measures.append((levels, facts.seconds + sum(pyramid.seconds.values())))
            outcome.seconds.add({"read": facts.seconds, **pyramid.seconds})
            outcome.notes += [(source.path, note) for note in (*facts.notes, *pyramid.notes)]
            row = Row(
                id=item.id,
                origin=origin_of(source.name),
                fingerprint=fingerprint_of(source),
                siblings=item.siblings,
                label=facts.label,
                numbers=facts.numbers,
                unit=facts.unit,
                bounds=facts.bounds,
                triangles=int(pyramid.source_triangles),
                data_size=len(pyramid.data),
                manifest_size=len(manifest),
                checksum=checksum_of(pyramid.data, manifest),
            )
            yield row, pyramid.data, manifest

    stored = write_pack(workspace.store, workspace.new_pack(), segments())
    outcome.encoded = [Encoded(one, *measure) for one, measure in zip(stored, measures, strict=True)]
    return outcome
