"""One run of `meshlod verify`. Fragments are decoded on workers, so one that crashes Draco is a finding."""

import random
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from meshlod.config.keys import BuildConfig, load_config
from meshlod.config.settings import Settings
from meshlod.dataset import Dataset, open_dataset
from meshlod.dataset.reader import NotFoundError
from meshlod.errors import ConfigError, DatasetError, MeshlodError
from meshlod.pyramid.options import memory_needed
from meshlod.storage import normalize
from meshlod.storage.identity import Witness
from meshlod.verify import folder
from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult
from meshlod.verify.web import check_server
from meshlod_tasks.checking import on_workers
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.clusters.dispatch import Task, subdivide
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.planning.batches import batches
from meshlod_tasks.planning.collecting import find_files, find_segments, require_some
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.pieces import Shelf
from meshlod_tasks.planning.settling import settle
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import KILLER, Item

_MOST_IN_A_BATCH = 500


@dataclass(frozen=True, slots=True)
class Request:
    dest: str | None
    config: str | None
    overrides: Mapping[str, Any]
    """Config keys. With `sources` here or in the config, errors are measured."""
    sample: int | None
    seed: int
    origin: str


def verify(request: Request) -> Verdict:
    config = load_config(request.config, request.overrides)
    if not (dest := request.dest or config.output):
        raise ConfigError("give DEST, or a --config that names its `output`")
    with LocalCluster(config.workers, warm=bool(config.sources)) as cluster:
        cluster.prepare()
        try:
            dataset = open_dataset(dest)
        except NotFoundError:
            raise
        except DatasetError as error:
            return Verdict(normalize(dest), findings=[Finding("info", str(error))])
        progress = Progress(config.quiet)
        try:
            with ExitStack() as scratch:
                return _Run(request, dataset, Workers(cluster, progress), scratch).run(config)
        finally:
            progress.end()


class _Run:
    def __init__(self, request: Request, dataset: Dataset, workers: Workers, scratch: ExitStack) -> None:
        self.request, self.dataset, self.workers, self.scratch = request, dataset, workers, scratch
        self.dispatcher, self.progress = workers.dispatcher, workers.progress
        self.settings = Settings()
        self.recorded: dict[str, Any] = {}
        self.verdict = Verdict(dataset.store.url)

    def run(self, config: BuildConfig) -> Verdict:
        request, verdict = self.request, self.verdict
        if self.dataset.files.on_web:
            verdict.findings += check_server(self.dataset, request.origin)
        ids, findings = folder.check_folder(self.dataset)
        verdict.segments = len(ids)
        verdict.findings += findings

        items: dict[int, Item] = {}
        if config.sources:
            config = self._with_recorded_settings(config)
            items = self._find_sources(config, set(ids))
        if request.sample:
            candidates = sorted(items or ids)
            chosen = set(random.Random(request.seed).sample(candidates, min(request.sample, len(candidates))))
            ids = [segment for segment in ids if segment in chosen]
            items = {segment: item for segment, item in items.items() if segment in chosen}
        if ids:
            self.progress.begin(len(ids), len(ids), 0)
            alone = [segment for segment in ids if segment not in items]
            self.dispatcher.run(self._tasks(config, list(items.values()), alone), len(ids))
        return verdict

    def _with_recorded_settings(self, config: BuildConfig) -> BuildConfig:
        """What neither the flags nor the config say is as the build had it."""
        try:
            record = Record.load(self.dataset.store)
        except MeshlodError:
            self.progress.note("The build record cannot be read: give the build's unit and reading options.")
            record = None
        self.recorded = record.settings if record else {}
        unset = BuildConfig.model_fields.keys() - config.model_fields_set
        kept = {key: value for key, value in (record.settings if record else {}).items() if key in unset}
        return load_config(
            self.request.config, {**kept, **self.request.overrides, "output": self.verdict.url}
        )

    def _find_sources(self, config: BuildConfig, ids: set[int]) -> dict[int, Item]:
        store, findings = self.dataset.store, self.verdict.findings
        with Witness(store, write=False) as witness:
            locations = sort_locations(config.sources, config.voxels, witness)
        self.settings = settle(config, locations, recorded=self.recorded)
        shelf = Shelf(store, temporary=lambda: self.scratch.enter_context(tempfile.TemporaryDirectory()))
        found = find_files(config, self.settings, locations)
        find_segments(found, self.settings, locations, shelf, self.workers, {})
        require_some(found, config)
        items = {segment: item for segment, item in found.items.items() if segment in ids}
        if ids and found.items and not items:
            raise ConfigError(
                f"none of the sources' ids is in {self.verdict.url}. "
                "Are these its sources, and did the build have a --table or --labels?"
            )
        findings += map(on_workers.unreadable_source, found.failures)
        reported = {finding.segment for finding in findings if finding.check == "missing-segment"}
        for segment in found.items.keys() - ids - reported:
            message = f"has no mesh, though {found.items[segment].source.path} gives it"
            findings.append(Finding("missing-segment", message, segment))
        if rest := ids - items.keys():
            message = f"no source gives {counted(len(rest), 'segment')}, such as {min(rest)}: not measured"
            findings.append(Finding("no-source", message, warning=True))
        return items

    def _tasks(self, config: BuildConfig, items: list[Item], alone: list[int]) -> Iterator[Task]:
        url, workers = self.verdict.url, self.dispatcher.cluster.size
        for batch in batches(items, workers):
            memory = memory_needed(max(item.triangles for item in batch.items))
            yield self._task(
                partial(on_workers.check_against_sources, url, self.settings), batch.items, memory
            )
        step = min(max(len(alone) // (16 * workers()), 1), _MOST_IN_A_BATCH)
        for start in range(0, len(alone), step):
            yield self._task(partial(on_workers.check_alone, url), alone[start : start + step])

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
            self.verdict.add(result)
        self.progress.advance(len(results), len(results), 0)
