"""One run from start to end: plan, build, publish, report."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

from meshlod.config.keys import BuildConfig
from meshlod.errors import ConfigError, MeshlodError
from meshlod.storage import open_store
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.local import LocalCluster, machine_memory
from meshlod_tasks.output.destination import check_apart, open_destination, probe
from meshlod_tasks.output.publish import VolumeLink, gather_properties, viewer_source, write_properties
from meshlod_tasks.output.record import FOLDER
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.output.record.recovery import commit_recovered
from meshlod_tasks.output.workspace import Workspace, exclusive, open_workspace
from meshlod_tasks.planning.inputs import find_inputs, list_items
from meshlod_tasks.planning.plan import make_plan
from meshlod_tasks.report import compose
from meshlod_tasks.report.files import check_report_paths, save_report
from meshlod_tasks.report.model import BuildReport
from meshlod_tasks.report.summary import work_text
from meshlod_tasks.report.tally import Tally
from meshlod_tasks.running import parts
from meshlod_tasks.running.graph import Graph, Writer
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.work.assembly import write_group
from meshlod_tasks.work.encoding import Orders
from meshlod_tasks.work.limits import check_source
from meshlod_tasks.work.outcomes import Encoded, Failure, Outcome

if TYPE_CHECKING:
    from distributed import Client


def run(config: BuildConfig, local: LocalCluster, client: "Client | None", finalize: bool) -> BuildReport:
    """`local` may already be preparing its workers. It is used unless the settings name another cluster."""
    started = time.monotonic()
    if not config.sources or not config.output:
        missing = "--output DEST (the key `output`)" if config.sources else "a SOURCE (the key `sources`)"
        raise ConfigError(f"nothing to do without {missing}")
    with _choose_cluster(config, local, client) as cluster:
        report = _Run(config, cluster, finalize).run()
    report.seconds = time.monotonic() - started
    if not report.dry_run:
        save_report(report, config, open_store(config.output))
    return report


def _choose_cluster(config: BuildConfig, local: LocalCluster, client: "Client | None") -> Cluster:
    cluster: Cluster = local
    if scheduler := client or config.scheduler:
        from meshlod_tasks.clusters.existing import RunningCluster

        cluster = RunningCluster(scheduler, config.worker_timeout)
    elif config.cluster:
        from meshlod_tasks.clusters.jobqueue import JobQueue

        cluster = JobQueue(config.cluster.kind, config.cluster.options, config.workers, config.worker_timeout)
    if cluster is local:
        local.workers = config.workers
    elif config.dry_run:
        return local  # Its settings are checked, but no job is submitted.
    else:
        local.close()
    return cluster


class _Run:
    def __init__(self, config: BuildConfig, cluster: Cluster, finalize: bool) -> None:
        assert config.output
        self.config, self.cluster, self.finalize = config, cluster, finalize
        self.part = None if finalize else config.part
        self.settings, self.store = config.settings(), open_store(config.output)
        self.tally, self.progress = Tally(), Progress(config.quiet)
        cluster.note = self.progress.note

    @cached_property
    def memory(self) -> int | None:
        return self.config.memory or (machine_memory() if isinstance(self.cluster, LocalCluster) else None)

    @cached_property
    def dispatcher(self) -> Dispatcher:
        shared = self.memory if isinstance(self.cluster, LocalCluster) else None
        return Dispatcher(self.cluster, self.progress.tick, shared)

    def run(self) -> BuildReport:
        config = self.config
        check_apart(self.store.url, config.sources)
        check_report_paths(config)
        self.link = VolumeLink(config.link_volume, self.store) if config.link_volume else None
        if not config.dry_run:
            probe(self.store, write=True)
        elif not self.store.folder:
            probe(self.store, write=False)
        with contextlib.nullcontext() if config.dry_run or self.part else exclusive(self.store):
            self._plan()
            if config.dry_run:
                self._foresee()
            elif self.part:
                self._build_part(*self.part)
            else:
                self._build_all()
        return self.report

    def _plan(self) -> None:
        config, sharded = self.config, not self.config.unsharded
        sharding = config.sharding.model_dump(exclude_none=True)
        self.inputs = find_inputs(config)
        self.destination = open_destination(self.store, self.settings, sharded, sharding, config.overwrite)
        if self.destination.replaced:
            check_apart(self.store.url, (source.path for source in self.inputs.sources))
        listings = self.destination.published.listings
        list_items(
            self.inputs,
            self.settings.reading,
            listings,
            lambda: self.dispatcher,
            lambda: self.memory,
            self.progress,
        )
        listings.clear()
        self.plan = make_plan(
            self.inputs, self.destination, sharded, sharding, config.prune or config.overwrite
        )
        self.report = compose.planned_report(
            self.inputs, self.destination, self.plan, self.settings, self.part
        )

    def _foresee(self) -> None:
        refused = []
        for item in self.plan.part(*self.part) if self.part else self.plan.items:
            try:
                check_source(item.source, self.settings.reading, self.memory)
            except MeshlodError as error:
                refused.append(Failure.of(item.source.path, error, item.id))
        self.report.failures += compose.failed_inputs(refused, self.destination)
        self.report.dry_run, self.report.built = True, self.report.plan.segments - len(refused)

    def _build_part(self, index: int, count: int) -> None:
        folder, items = parts.part_folder(self.settings, index, count), self.plan.part(index, count)
        with self._workspace(f"{folder}/scratch") as workspace:
            earlier, rest = parts.resume_part(self.store, folder, items)
            self.tally.add(earlier)
            if rest:
                self.progress.note(f"Part {index}/{count}: building {work_text(self.report.plan)}.")
                self._graph(workspace, lambda _, new: partial(parts.write_share, workspace, folder, new)).run(
                    rest
                )
            workspace.check()
            parts.write_receipt(self.store, folder, items, self.tally.failures, self.tally.seconds)
        compose.add_tally(self.report, self.tally, self.inputs, self.destination)
        compose.add_contents(self.report, self.tally.built)

    def _build_all(self) -> None:
        plan, items, ready = self.plan, self.plan.items, Outcome()
        if self.finalize:
            count = self.config.part[1] if self.config.part else None
            items, ready = [], parts.collect_parts(self.store, self.settings, plan, count)
            self.tally.add(ready)
        elif items:
            self.progress.note(f"Building {work_text(self.report.plan)}.")
        self.store.sweep()
        scratch = f"{FOLDER}/scratch"
        busy = plan.items or plan.rewritten or self.destination.published.recovered
        if busy or any(self.store.entries(scratch)):
            with self._workspace(scratch) as workspace:
                commit_recovered(self.store, plan.layout, self.destination.published)
                self.progress.group_noun = "shards" if plan.layout.sharded else None
                if items or ready.encoded or plan.rewritten:
                    self._graph(workspace, self._publisher(workspace)).run(
                        items, ready.encoded, plan.rewritten
                    )
                workspace.check()
                self._publish()
        else:
            self._publish()
        parts.clear_parts(self.store)
        compose.add_tally(self.report, self.tally, self.inputs, self.destination)

    @contextlib.contextmanager
    def _workspace(self, folder: str) -> Iterator[Workspace]:
        with open_workspace(self.store, folder) as workspace:
            try:
                yield workspace
            finally:
                self.progress.end()
                self.cluster.close()  # Before the clearing up, which a live worker would undo.
                if self.store.folder and not self.part:
                    self.store.sweep()  # What dead workers were writing.

    def _graph(self, workspace: Workspace, writer: Writer) -> Graph:
        orders = Orders(workspace, self.settings, self.memory)
        return Graph(self.dispatcher, orders, self.plan.layout, writer, self.tally, self.progress)

    def _publisher(self, workspace: Workspace) -> Writer:
        layout, removed = self.plan.layout, defaultdict(set)
        for segment in self.plan.removed:
            removed[layout.group_of(segment)].add(segment)

        def writer(group: int, encoded: list[Encoded]) -> Callable[[], float]:
            if self.destination.record is None:
                workspace.check()
                self.destination.claim(Record(self.settings.to_json(), layout))
            return partial(
                write_group, workspace, layout, group, [one.stored for one in encoded], removed[group]
            )

        return writer

    def _publish(self) -> None:
        if self.destination.record is None:
            return
        properties, contents = gather_properties(self.store, self.inputs.properties)
        if not contents.segments and not self.destination.has_info:
            return
        write_properties(self.store, properties)
        if not self.destination.has_info:
            self.store.write("info", self.plan.layout.info(self.settings).to_bytes())
        self.report.notes += self.link.write() if self.link else []
        self.report.published = True
        self.report.source = viewer_source(self.link.store if self.link else self.store)
        compose.add_contents(self.report, contents)
