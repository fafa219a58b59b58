"""Have the workers check the chosen segments, each against its source if it has one."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from meshlod.pyramid.options import memory_needed
from meshlod.verify.findings import Finding
from meshlod.verify.small import MOST_AT_ONCE
from meshlod_tasks.checking import on_workers
from meshlod_tasks.checking.pairing import IndexBin, Paired
from meshlod_tasks.checking.segments import NO_SOURCE, SegmentRoll
from meshlod_tasks.checking.sources import SourceVolume
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.clusters.task import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.batches import batches
from meshlod_tasks.work.outcomes import KILLER

_BATCHES_A_WORKER = 16

_Call = Callable[[np.ndarray], Callable[[], Verdict]]
"""Gives what a worker runs for some places of the roll."""


def check_segments(roll: SegmentRoll, paired: Paired | None, verdict: Verdict, workers: Workers) -> None:
    if not (count := int(roll.chosen.sum())):
        return
    url, size = verdict.url, workers.cluster.size

    def done(found: Verdict) -> None:
        verdict.merge(found)
        workers.progress.advance(found.checked)

    def task(call: _Call, places: np.ndarray, memory: int = 0) -> Task:
        crash = Finding("crash", KILLER, int(roll.ids[places[0]]))
        return Task(
            "verify",
            call(places),
            done=done,
            fatal=lambda: done(Verdict(url, checked=1, findings=[crash])),
            split=lambda: [task(call, np.array(some), memory) for some in subdivide(places.tolist())],
            memory=memory,
        )

    def runs(places: np.ndarray) -> Iterator[np.ndarray]:
        step = min(max(count // (_BATCHES_A_WORKER * size()), 1), MOST_AT_ONCE)
        return (places[start : start + step] for start in range(0, len(places), step))

    def alone(places: np.ndarray) -> Callable[[], Verdict]:
        return partial(on_workers.check_alone, url, roll.ids[places])

    def against(paired: Paired, source: Any, places: np.ndarray) -> Callable[[], Verdict]:
        if isinstance(source, SourceVolume):
            listed = roll.listed_voxels[places]
            return partial(
                on_workers.check_meshed_labels, url, source.yardstick, paired.tallies[places], listed
            )
        settings, ids = paired.settings.for_workers(), roll.ids[places]
        if isinstance(source, IndexBin):
            return partial(on_workers.check_against_pieces, url, settings, *source, ids)
        return partial(on_workers.check_against_sources, url, settings, [source[id] for id in ids.tolist()])

    def tasks() -> Iterator[Task]:
        for number, places in roll.by_source():
            if paired is None or number == NO_SOURCE:
                yield from (task(alone, run) for run in runs(places))
                continue
            source = paired.sources[number]
            call = partial(against, paired, source)
            if isinstance(source, SourceVolume):
                yield from (task(call, run) for run in runs(places))
            elif isinstance(source, IndexBin):
                segments = source.pieces.read(source.number)
                for run in runs(places):
                    triangles = segments["triangles"][segments["id"].searchsorted(roll.ids[run])]
                    yield task(call, run, memory_needed(int(triangles.max())))
            else:
                for batch in batches([source[id] for id in roll.ids[places].tolist()], size):
                    yield task(
                        call, _places(roll, batch.items), memory_needed(max(i.triangles for i in batch.items))
                    )

    with workers.stage("verify", count, "segments") as dispatcher:
        dispatcher.run(tasks(), count)


def _places(roll: SegmentRoll, items: Sequence[Any]) -> np.ndarray:
    return roll.find(np.array([item.id for item in items], np.uint64))[1]
