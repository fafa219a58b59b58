"""One run from start to end: plan, build, publish, report."""

import os
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from meshlod.config.keys import BuildConfig
from meshlod.errors import ConfigError, MeshlodError
from meshlod.storage import notices, open_store
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.output.publish import Publication
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.report import compose
from meshlod_tasks.report.files import check_report_paths, save_report
from meshlod_tasks.report.model import BuildReport
from meshlod_tasks.report.summary import work_text
from meshlod_tasks.running.building import build_groups, build_part
from meshlod_tasks.running.job import Job, planned_job
from meshlod_tasks.running.publishing import access_to_keep, foresee, publish
from meshlod_tasks.running.starting import start_workers
from meshlod_tasks.work.limits import refusals

if TYPE_CHECKING:
    from distributed import Client


def run(
    config: BuildConfig, handed: Handed, local: LocalCluster, client: "Client | None", finalize: bool
) -> BuildReport:
    """Carry out a config. `local` may be starting already, and serves unless another cluster is named."""
    started = time.monotonic()
    _require_places(config, handed)
    assert config.output
    with start_workers(config, local, client) as workers:
        check_report_paths(config)
        with planned_job(config, handed, workers, finalize) as job:
            report = compose.planned_report(job.inputs, job.destination, job.plan, job.settings, job.part)
            if config.dry_run:
                _dry_run(job, workers, report)
            elif job.part:
                _part(job, workers, report)
            else:
                _whole(job, workers, report, finalize)
        compose.add_notes(report, job.inputs, notices.drain())
        report.seconds = time.monotonic() - started
        if not report.dry_run:
            save_report(report, config, open_store(config.output))
    return report


def _whole(job: Job, workers: Workers, report: BuildReport, finalize: bool) -> None:
    if job.plan.items and not finalize:
        workers.progress.note(f"Building {work_text(report)}.")
    access = access_to_keep(job)
    tally = build_groups(job, workers, finalize)
    publication = publish(job, access, finalize)
    compose.add_tally(report, tally, job.inputs, job.destination)
    if publication:
        _add_publication(report, publication, job)
        report.published = True
        compose.add_contents(report, publication.contents)
        _add_addresses(report, job)


def _part(job: Job, workers: Workers, report: BuildReport) -> None:
    if report.plan.segments:
        workers.progress.note(f"Part {report.part}: building {work_text(report)}.")
    tally = build_part(job, workers)
    compose.add_tally(report, tally, job.inputs, job.destination)
    compose.add_contents(report, tally.built)


def _dry_run(job: Job, workers: Workers, report: BuildReport) -> None:
    items = job.plan.part(*job.part) if job.part else job.plan.items
    refused = list(refusals(items, job.settings.reading, workers.memory))
    report.failures += compose.failed_inputs(refused, job.destination)
    report.dry_run, report.built = True, len(items) - len(refused)
    if not job.part:
        _add_publication(report, foresee(job), job)
        report.older = job.plan.older


def _add_publication(report: BuildReport, publication: Publication, job: Job) -> None:
    compose.add_publication(report, publication, job.inputs, job.link.grid if job.link else None)


def _add_addresses(report: BuildReport, job: Job) -> None:
    store = job.destination.store
    report.source = (job.link.volume if job.link else store).viewer_url()
    if report.source:
        from meshlod_tasks.view.link import link_for

        with suppress(MeshlodError):  # The dataset is published, and `meshlod link` would tell the cause.
            report.link = link_for(store.url, warn=report.notes.append)


def _require_places(config: BuildConfig, handed: Handed) -> None:
    has_sources = config.sources or handed.meshes is not None or handed.array is not None
    if not has_sources or not config.output:
        missing = "--output DEST (the key `output`)" if has_sources else "a SOURCE (the key `sources`)"
        starter = not config.model_fields_set & {"sources", "output"} and os.path.isfile("meshlod.yaml")
        hint = ". To use the config in this folder, run: meshlod build --config meshlod.yaml" * starter
        raise ConfigError(f"nothing to do without {missing}{hint}")
