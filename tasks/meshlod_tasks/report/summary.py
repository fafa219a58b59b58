"""A report as lines for the terminal."""

import posixpath
import shlex
from collections import Counter

from meshlod_tasks.extracting.estimate import Forecast
from meshlod_tasks.report.model import BuildReport, NamedSegment
from meshlod_tasks.terminal.text import WARNING, byte_size, counted, duration, length, printable, shown

_FAILURES, _NOTES, _REASONS, _NAMED = 20, 10, 4, 5
"""How many of each the summary lists."""


def units_text(units: dict[str, int]) -> str:
    if len(units) == 1:
        return next(iter(units))
    return ", ".join(f"{unit} ({counted(count, 'segment')})" for unit, count in units.items())


def extent_text(bounds: list[list[float]]) -> str:
    low, high = bounds
    sides = " x ".join(length(end - start) for start, end in zip(low, high, strict=True))
    return f"{sides}, from ({', '.join(map(length, low))})"


def work_text(report: BuildReport) -> str:
    plan = report.plan
    segments, triangles = counted(plan.segments, "segment"), float(f"{plan.triangles:.2g}")
    if report.volumes:  # Its bytes are those of the pieces, and its unit is in the line on the volume.
        return f"{segments}, about {triangles:,.0f} triangles"
    return (
        f"{segments} from {byte_size(plan.source_bytes)} of sources, "
        f"about {triangles:,.0f} triangles, read as {units_text(plan.units)}"
    )


def accounts_text(report: BuildReport) -> str:
    built = "to build" if report.dry_run else "built"
    return (
        f"{report.found:,} found: {report.built:,} {built}, {report.unchanged:,} unchanged, "
        f"{report.skipped:,} skipped, {report.failed:,} failed"
    )


def what_happened(report: BuildReport) -> str:
    output, took = shown(report.output), duration(report.seconds)
    if report.dry_run:
        return f"Dry run for {output}: nothing was written."
    if report.part:
        return f"Finished part {report.part} of {output} in {took}. `meshlod finalize` publishes all parts."
    if not report.published:
        return f"Nothing was published to {output}."
    contents = f"{counted(report.segments, 'segment')}, {byte_size(report.bytes)}"
    if report.built or report.removed or report.property_changes:
        return f"Published {output} in {took}: {contents}."
    return f"{output} {'is up to date' if report.ok else 'is as it was'}: {contents}."


def summary(report: BuildReport) -> str:
    rows = [("Inputs", accounts_text(report))] * bool(report.found or not report.forecast)
    rows += _plan_rows(report) if report.dry_run else []
    rows += _volume_rows(report) + (_forecast_rows(report.forecast) if report.forecast else [])
    if report.units and (report.settings["unit"] or not report.volumes):
        default = "" if report.settings["unit"] else ", the default for the format (--unit sets another)"
        rows.append(("Unit", units_text(report.units) + default))
    if report.bounds_nm:
        rows.append(("Extent", extent_text(report.bounds_nm)))
    if report.levels:
        first, count = report.levels[0], len(report.levels)
        error, scope = length(first.largest_error_nm), "of those built, " * (report.built < report.segments)
        rows.append(
            ("Levels", f"{scope}up to {count}; the finest has {first.triangles:,} triangles, within {error}")
        )
    if report.removed:
        verb, which = "To remove" if report.dry_run else "Removed", _which(report.removed_segments)
        rows.append((verb, f"{counted(report.removed, 'segment')} with no source any more: {which}"))
    if report.gone:
        why = "not among the chosen ids" if report.chose_ids else "with no source any more (--prune removes)"
        rows.append(("Kept", f"{counted(report.gone, 'segment')} {why}: {_which(report.gone_segments)}"))
    if report.older:
        rows.append(
            ("Older", f"{counted(report.older, 'segment')} from an earlier encoder (--rebuild encodes anew)")
        )
    rows += _listed("Property", report.property_changes, _FAILURES)
    rows += _listed("Skipped", _skipped(report), _REASONS)
    warnings = [note.removeprefix(WARNING) for note in report.notes if note.startswith(WARNING)]
    rows += _listed("Warning", list(map(shown, warnings)), _NOTES)
    rows += _listed("Note", [shown(note) for note in report.notes if not note.startswith(WARNING)], _NOTES)
    rows += _listed("Failed", _failures(report), _FAILURES)
    rows += _listed("Report", list(map(shown, report.report_files)), _NOTES)
    if report.source:
        rows.append(("Source", report.source))
        rows += [("Link", report.link)] if report.link else []
    elif report.published:
        rows.append(("View", f"meshlod view {shlex.quote(shown(report.output))}"))
    lines = [what_happened(report), *(f"  {label:<9} {text}" for label, text in rows)]
    return "\n".join(map(printable, lines))


def _volume_rows(report: BuildReport) -> list[tuple[str, str]]:
    rows = []
    for volume in report.volumes:
        shape, voxel = " x ".join(map("{:,}".format, volume.shape)), " x ".join(map(length, volume.voxel_nm))
        meshed = f"{volume.blocks_meshed:,} of {counted(volume.blocks, 'block')}"
        name = f"{posixpath.basename(volume.path)}: " * (len(report.volumes) > 1)
        rows.append(f"{name}{shape} voxels of {voxel}; {meshed} {'to mesh' if report.dry_run else 'meshed'}")
    details = dict.fromkeys(volume.detail_note for volume in report.volumes if volume.detail_note)
    return _listed("Volume", rows, _NAMED) + _listed("Detail", list(details), _NAMED)


def _forecast_rows(forecast: Forecast) -> list[tuple[str, str]]:
    seconds, workers = forecast.processor_seconds, counted(forecast.workers, "worker")
    hours = float(f"{seconds / 3600:.2g}")
    each, together = byte_size(forecast.worker_memory_bytes), byte_size(forecast.peak_memory_bytes)
    dataset, scratch = byte_size(forecast.dataset_bytes), byte_size(forecast.scratch_bytes)
    lines = [
        f"from {counted(forecast.blocks_sampled, 'block')}, so each figure may be half or double the truth",
        f"{hours:,g} processor hours, or {duration(seconds / forecast.workers)} on {workers}",
        f"{each} of memory for each worker, and {together} in all",
        f"{dataset} for the dataset, and {scratch} of scratch space beside it",
    ]
    return _listed("Forecast", lines, len(lines))


def _which(segments: list[NamedSegment]) -> str:
    names = [f"{one.id} ({one.label})" if one.label else str(one.id) for one in segments[:_NAMED]]
    return ", ".join(names) + ", ..." * (len(segments) > _NAMED)


def _plan_rows(report: BuildReport) -> list[tuple[str, str]]:
    plan, rows = report.plan, []
    if plan.segments:
        rows.append(("To build", work_text(report)))
        rows.append(("", f"{plan.new:,} new, {plan.changed:,} changed, beginning with:"))
        rows += [("", f"  {shown(path)}") for path in plan.examples]
    if plan.shards is None:
        rows.append(("Shards", "none: two files for each segment"))
    elif not report.forecast:
        rows.append(("Shards", f"{plan.shards_written:,} of {plan.shards:,} to write"))
    if plan.replaces_dataset:
        rows.append(("Replaces", "the mesh dataset that is there"))
    return rows


def _listed(label: str, texts: list[str], most: int) -> list[tuple[str, str]]:
    if len(texts) > most:
        texts = [*texts[:most], f"and {len(texts) - most:,} more, which the JSON report lists"]
    return [(label if index == 0 else "", text) for index, text in enumerate(texts)]


def _skipped(report: BuildReport) -> list[str]:
    examples = {reason: path for path, reason in reversed(report.skipped_files)}
    others = "and" if report.skipped == len(report.skipped_files) else "and at least"
    return [
        f"{shown(examples[reason])}{f' {others} {count - 1:,} more' if count > 1 else ''}: {reason}"
        for reason, count in Counter(reason for _, reason in report.skipped_files).most_common()
    ]


def _failures(report: BuildReport) -> list[str]:
    segments = Counter(failure.path for failure in report.failures)
    return [
        shown(failure.path)
        + (f" (segment {failure.id})" if segments[failure.path] > 1 else "")
        + f": {failure.reason}"
        + (" (its published mesh stays)" if failure.kept else "")
        for failure in report.failures
    ]
