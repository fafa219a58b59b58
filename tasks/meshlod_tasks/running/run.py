"""One run from start to end: claim, extract, index, plan, encode, publish."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from meshlod.config.keys import BuildConfig
from meshlod.errors import ConfigError, MeshlodError
from meshlod.sources.pieces.container import DamagedPieces
from meshlod.storage import notices, open_store
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.output.properties import Earlier
from meshlod_tasks.output.publish import Publication
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.report import compose
from meshlod_tasks.report.files import check_report_paths, save_report
from meshlod_tasks.report.model import BuildReport
from meshlod_tasks.report.summary import work_text
from meshlod_tasks.running import segments
from meshlod_tasks.running.building import encode_groups, encode_part
from meshlod_tasks.running.job import Job, claim
from meshlod_tasks.running.publishing import (
    access_to_keep,
    confirm,
    earlier_properties,
    foresee,
    publish,
    tidy,
)
from meshlod_tasks.running.settled import Settled, remember
from meshlod_tasks.running.starting import start_workers
from meshlod_tasks.running.voxels import ExtractedVolumes, extract
from meshlod_tasks.work.limits import refusals
from meshlod_tasks.work.totals import Totals

if TYPE_CHECKING:
    from distributed import Client


class Planned(NamedTuple):
    inputs: Inputs
    voxels: ExtractedVolumes
    indexed: segments.Indexed
    plan: BuildPlan


def run(
    config: BuildConfig, handed: Handed, local: LocalCluster, client: "Client | None", finalize: bool
) -> BuildReport:
    """Carry out a config. `local` may be starting already, and serves unless another cluster is named."""
    started = time.monotonic()
    _require_places(config, handed)
    assert config.output
    with start_workers(config, local, client) as workers:
        check_report_paths(config)
        with claim(config, handed, workers, finalize) as job:
            inputs, voxels, indexed, plan = planned = _extract_index_plan(job)
            report = compose.planned_report(inputs, job.destination, plan, job.settings, job.part)
            report.forecast = voxels.forecast
            if config.dry_run:
                _foresee(job, planned, report)
            elif job.part:
                _encode_part(job, planned, report)
            elif indexed.settled:
                _finish(job, planned, confirm(job, inputs, plan, indexed.settled), report)
            else:
                _encode_publish(job, planned, report)
        compose.add_notes(report, inputs, notices.drain())
        report.seconds = time.monotonic() - started
        if not report.dry_run:
            save_report(report, config, open_store(config.output))
    return report


def _extract_index_plan(job: Job, thorough: bool = False) -> Planned:
    """Nothing is published before this has returned. A `thorough` run checks every stored piece."""
    inputs = job.inputs.copy()
    try:
        voxels = extract(job, inputs, thorough)
        indexed = segments.index(job, inputs, voxels, thorough)
        return Planned(inputs, voxels, indexed, segments.plan(job, inputs, voxels, indexed))
    except DamagedPieces as damage:
        if thorough:
            raise
        job.inputs.notes.append(f"{damage}, so all stored pieces were checked and indexed again.")
        return _extract_index_plan(job, thorough=True)


def _encode_publish(job: Job, planned: Planned, report: BuildReport) -> None:
    inputs, voxels, indexed, plan = planned
    earlier = earlier_properties(job, inputs, plan)
    if plan.units and not job.finalize:
        job.workers.progress.note(f"Building {work_text(report)}.")
    access = access_to_keep(job)
    totals = encode_groups(job, plan, earlier)
    if totals.damaged and voxels.works:
        voxels, indexed = _heal(job, earlier, totals)
        inputs.notes.append("Some stored pieces were damaged, so their blocks were meshed again.")
    publication = publish(job, inputs, plan, earlier, access)
    compose.add_totals(report, totals, inputs, plan)
    if publication:
        _finish(job, Planned(inputs, voxels, indexed, plan), publication, report)
        if not (totals.failures or plan.found.gone or publication.kept):
            settled = Settled(indexed.counts, publication.contents, publication.listed)
            remember(job, inputs, indexed.indexes, settled)


def _finish(job: Job, planned: Planned, publication: Publication, report: BuildReport) -> None:
    inputs, voxels, indexed, plan = planned
    tidy(job, inputs, plan, voxels, indexed)
    compose.add_publication(report, publication, inputs, job.link.grid if job.link else None)
    compose.add_contents(report, publication.contents)
    report.published = True
    _add_addresses(report, job, publication.contents.bounds)


def _heal(job: Job, earlier: Earlier, totals: Totals) -> tuple[ExtractedVolumes, segments.Indexed]:
    """Build again what failed for its damaged pieces, and add that to `totals`."""
    job.destination.look_again()
    inputs, voxels, indexed, plan = _extract_index_plan(job, thorough=True)
    if inputs.complete or not job.inputs.complete:
        totals.failures.clear()
        totals.add(encode_groups(job, plan, replace(earlier, recorded=True)))
    return voxels, indexed


def _encode_part(job: Job, planned: Planned, report: BuildReport) -> None:
    if report.plan.segments:
        job.workers.progress.note(f"Part {report.part}: building {work_text(report)}.")
    totals = encode_part(job, planned.plan)
    compose.add_totals(report, totals, planned.inputs, planned.plan)
    compose.add_contents(report, totals.built)


def _foresee(job: Job, planned: Planned, report: BuildReport) -> None:
    inputs, _, _, plan = planned
    refused = list(
        refusals(plan.part(*job.part) if job.part else plan.units, job.settings.reading, job.workers.memory)
    )
    report.failures += compose.failed_inputs(refused, plan)
    report.dry_run, report.built = True, report.plan.segments - len(refused)
    if not job.part:
        compose.add_publication(
            report,
            foresee(job, inputs, plan, earlier_properties(job, inputs, plan)),
            inputs,
            job.link.grid if job.link else None,
        )
        report.older = plan.found.older


def _add_addresses(report: BuildReport, job: Job, bounds: list[float]) -> None:
    store = job.destination.store
    report.source = (job.link.volume if job.link else store).viewer_url()
    if report.source:
        from meshlod_tasks.view.link import link_for

        with suppress(MeshlodError):  # The dataset is published, and `meshlod link` would tell the cause.
            report.link = link_for(store.url, warn=report.notes.append, bounds=bounds, config=job.config)


def _require_places(config: BuildConfig, handed: Handed) -> None:
    has_sources = config.sources or handed.meshes is not None or handed.array is not None
    if not has_sources or not config.output:
        missing = "--output DEST (the key `output`)" if has_sources else "a SOURCE (the key `sources`)"
        starter = not config.model_fields_set & {"sources", "output"} and os.path.isfile("meshlod.yaml")
        hint = ". To use the config in this folder, run: meshlod build --config meshlod.yaml" * starter
        raise ConfigError(f"nothing to do without {missing}{hint}")
