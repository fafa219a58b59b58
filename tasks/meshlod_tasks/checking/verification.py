"""One run of `meshlod verify`. Fragments are decoded on workers, so one that crashes Draco is a finding."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from meshlod.config.keys import load_config
from meshlod.dataset import open_dataset
from meshlod.dataset.reader import NotFoundError
from meshlod.errors import ConfigError, DatasetError
from meshlod.storage import normalize, notices
from meshlod.storage.options import StorageOptions, configure
from meshlod.verify.findings import Finding
from meshlod.verify.placement import check_placement
from meshlod.verify.web import check_server
from meshlod_tasks.checking import DEFAULT_ORIGIN, on_workers
from meshlod_tasks.checking.batches import check_segments
from meshlod_tasks.checking.pairing import pair_up
from meshlod_tasks.checking.segments import SegmentRoll
from meshlod_tasks.checking.sources import find_sources
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.terminal.progress import Progress


@dataclass(frozen=True, slots=True)
class Request:
    dest: str | None
    config: str | None
    overrides: Mapping[str, Any]
    """Config keys. With `sources` here or in the config, errors are measured."""
    sample: int | None = None
    seed: int = 0
    origin: str = DEFAULT_ORIGIN
    handed: Handed = field(default_factory=Handed)


def verify(request: Request) -> Verdict:
    config, handed = load_config(request.config, request.overrides), request.handed
    if not (dest := request.dest or config.output):
        raise ConfigError("give DEST, or a --config that names its `output`")
    has_sources = bool(config.sources) or handed.meshes is not None or handed.array is not None
    with ExitStack() as held:
        configure(config.storage_options())
        held.callback(configure, StorageOptions())
        cluster = held.enter_context(LocalCluster(config.workers))
        cluster.prepare()
        workers, sources, paired = Workers(cluster, Progress(config.quiet)), None, None
        held.callback(workers.progress.end)
        held.enter_context(notices.listening(workers.progress.note))
        try:
            dataset = open_dataset(dest)
        except NotFoundError:
            raise
        except DatasetError as error:
            return Verdict(normalize(dest), findings=[Finding("info", str(error))])
        if has_sources:
            workers.need(["verify"])
            scratch = held.enter_context(tempfile.TemporaryDirectory())
            sources = find_sources(request.config, request.overrides, handed, dataset.store, workers, scratch)

        verdict = Verdict(dataset.store.url)
        if dataset.files.on_web:
            verdict.report(check_server(dataset, request.origin))
        roll = _check_files(normalize(dest), verdict, workers)
        if sources:
            paired = pair_up(sources, roll, verdict, workers, request.sample, request.seed)
        elif request.sample:
            roll.draw(request.sample, request.seed, among_claimed=False)
        check_segments(roll, paired, verdict, workers)
        if verdict.bounds is not None:
            verdict.report(check_placement(dataset, dest, verdict.bounds))
        verdict.trim()
        return verdict


def _check_files(location: str, verdict: Verdict, workers: Workers) -> SegmentRoll:
    """`location` may be a volume, whose properties then count."""
    ((ids, voxels, missing, found),) = workers.spread(
        "verify", [partial(on_workers.check_files, location)], "listings"
    )
    verdict.merge(found)
    verdict.segments = len(ids)
    return SegmentRoll(ids, voxels, missing)
