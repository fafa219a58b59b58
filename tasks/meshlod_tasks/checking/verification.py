"""One run of `meshlod verify`. Fragments are decoded on workers, so one that crashes Draco is a finding."""

import random
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from meshlod.config.keys import load_config
from meshlod.dataset import Dataset, open_dataset
from meshlod.dataset.reader import NotFoundError
from meshlod.errors import ConfigError, DatasetError, InputError
from meshlod.pyramid.options import memory_needed
from meshlod.storage import normalize, notices
from meshlod.storage.options import StorageOptions, configure
from meshlod.verify import folder
from meshlod.verify.findings import Finding
from meshlod.verify.placement import check_placement
from meshlod.verify.segment import SegmentResult
from meshlod.verify.voxels import Tally, Yardstick, check_count, check_tally
from meshlod.verify.web import check_server
from meshlod_tasks.checking import DEFAULT_ORIGIN, on_workers
from meshlod_tasks.checking.sources import Sources, find_sources
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.checking.volumes import tally_volume, yardstick_of
from meshlod_tasks.clusters.dispatch import Task, subdivide
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.batches import batches
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import KILLER, Failure, Lot

_MOST_IN_A_BATCH = 500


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
        workers, sources = Workers(cluster, Progress(config.quiet)), None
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
        return _Run(request, dataset, workers, sources).run(dest)


class _Run:
    def __init__(self, request: Request, dataset: Dataset, workers: Workers, sources: Sources | None) -> None:
        self.request, self.dataset, self.workers = request, dataset, workers
        self.has_sources, self.sources = sources is not None, sources or Sources()
        self.verdict = Verdict(dataset.store.url)
        self.labels: dict[int, tuple[str, Yardstick, Tally]] = {}
        """For each id that a volume gives: that volume's path, and what its blocks showed."""
        self.pieced = {i: lot for lot in self.sources.lots for i in np.unique(lot.rows()["id"]).tolist()}
        self.bounds = np.array([[np.inf] * 3, [-np.inf] * 3])

    def run(self, dest: str) -> Verdict:
        request, verdict, sources = self.request, self.verdict, self.sources
        if self.dataset.files.on_web:
            verdict.findings += check_server(self.dataset, request.origin)
        ids, findings = folder.check_folder(self.dataset)
        verdict.segments = len(ids)
        verdict.findings += findings

        chosen = None
        if request.sample:
            candidates = sorted(
                (not sources.volumes and {*sources.items, *self.pieced}.intersection(ids)) or ids
            )
            chosen = set(random.Random(request.seed).sample(candidates, min(request.sample, len(candidates))))
        if self.has_sources:
            self._tally_volumes(set(ids), chosen)
            self._pair_up(set(ids))
        if ids := [segment for segment in ids if chosen is None or segment in chosen]:
            with self.workers.stage("verify", len(ids), "segments") as dispatcher:
                dispatcher.run(self._tasks(ids), len(ids))
        if np.isfinite(self.bounds).all():
            verdict.findings += check_placement(self.dataset, dest, self.bounds)
        return verdict

    def _tally_volumes(self, ids: set[int], chosen: set[int] | None) -> None:
        options, wanted = self.sources.settings.volume, set(self.sources.settings.volume.ids)
        for volume in self.sources.volumes:
            yardstick = yardstick_of(volume, self.sources.settings)
            try:
                tallies = tally_volume(self.verdict.url, volume, yardstick, chosen, self.workers)
            except InputError as error:
                self.sources.failures.append(Failure.of(volume.location, error))
                continue
            for label, tally in tallies.items():
                if label in ids or (tally.voxels >= options.min_voxels and (not wanted or label in wanted)):
                    self.labels[label] = volume.location, yardstick, tally

    def _pair_up(self, ids: set[int]) -> None:
        """Report the sources that have no segment, and the segments that have no source."""
        findings, paths = self.verdict.findings, {label: row[0] for label, row in self.labels.items()}
        paths |= {segment: item.source.path for segment, item in (self.sources.items | self.pieced).items()}
        if ids and ids.isdisjoint(paths) and (paths or not self.sources.failures):
            raise ConfigError(
                f"none of the sources' ids is in {self.verdict.url}. "
                "Are these its sources, and did the build have a --table or --labels?"
            )
        findings += map(on_workers.unreadable_source, self.sources.failures)
        reported = {finding.segment for finding in findings if finding.check == "missing-segment"}
        for segment in paths.keys() - ids - reported:
            findings.append(
                Finding("missing-segment", f"has no mesh, though {paths[segment]} gives it", segment)
            )
        if rest := ids - paths.keys():
            message = f"no source gives {counted(len(rest), 'segment')}, such as {min(rest)}: not measured"
            findings.append(Finding("no-source", message, warning=True))

    def _tasks(self, ids: list[int]) -> Iterator[Task]:
        url, workers, items = self.verdict.url, self.workers.cluster.size, self.sources.items
        against_sources = partial(on_workers.check_against_sources, url, self.sources.settings)
        for batch in batches([items[segment] for segment in ids if segment in items], workers):
            memory = memory_needed(max(item.triangles for item in batch.items))
            yield self._task(against_sources, batch.items, memory)
        by_lot: defaultdict[Lot, list[int]] = defaultdict(list)
        for segment in filter(self.pieced.__contains__, ids):
            by_lot[self.pieced[segment]].append(segment)
        for lot, some in by_lot.items():
            yield self._task(
                partial(on_workers.check_against_pieces, url, self.sources.settings, lot),
                some,
                memory_needed(lot.triangles),
            )
        for check, labelled in ((on_workers.check_meshed_labels, True), (on_workers.check_alone, False)):
            rest = [
                segment
                for segment in ids
                if segment not in items
                and segment not in self.pieced
                and (segment in self.labels) == labelled
            ]
            step = min(max(len(rest) // (16 * workers()), 1), _MOST_IN_A_BATCH)
            for start in range(0, len(rest), step):
                yield self._task(partial(check, url), rest[start : start + step])

    def _task(
        self, check: Callable[..., list[SegmentResult]], members: Sequence[Any], memory: int = 0
    ) -> Task:
        """`members` are ids or items."""
        first = getattr(members[0], "id", members[0])
        return Task(
            "verify",
            partial(check, members),
            done=self._done,
            fatal=lambda: self._done([SegmentResult(first, [Finding("crash", KILLER, first)])]),
            split=lambda: [self._task(check, subset, memory) for subset in subdivide(members)],
            memory=memory,
        )

    def _done(self, results: list[SegmentResult]) -> None:
        for result in results:
            voxel_error = None
            if finest := result.finest:
                low, high = zip(self.bounds, finest.bounds, strict=True)
                self.bounds = np.array([np.minimum(*low), np.maximum(*high)])
            if finest and result.segment in self.labels:
                _, yardstick, tally = self.labels[result.segment]
                found = [
                    *check_tally(tally, yardstick, finest.triangles, finest.declared_error),
                    *check_count(tally, self.dataset, result.segment),
                ]
                result.findings += [finding._replace(segment=result.segment) for finding in found]
                voxel_error, result.misplaced = tally.distance, tally.distance >= yardstick.margin
            self.verdict.add(result, voxel_error)
        self.workers.progress.advance(len(results))
