"""Turn a run's plan and totals into its report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from meshlod.config.settings import Settings
from meshlod.precomputed.columns import contains
from meshlod.precomputed.volume_grid import VolumeGrid
from meshlod.pyramid.options import PYRAMID_VERSION
from meshlod.sources import default_unit
from meshlod.sources.kinds import AnySource, members_of
from meshlod.sources.model import Source
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.publish import Contents, Publication
from meshlod_tasks.output.record.rows import origin_of
from meshlod_tasks.planning.counting import EXAMPLES
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.report.model import (
    BuildReport,
    FailedInput,
    LevelReport,
    NamedSegment,
    PlanReport,
    SegmentReport,
    VolumeReport,
)
from meshlod_tasks.terminal.text import WARNING
from meshlod_tasks.work.outcomes import Failure, Item, Lot, Unit
from meshlod_tasks.work.totals import Totals

_EXAMPLES = 10
_UNITS_SAMPLED = 16
"""An .obj file tells its unit only when read. If this many of a format agree, the plan expects all to."""


def planned_report(
    inputs: Inputs,
    destination: Destination,
    plan: BuildPlan,
    settings: Settings,
    part: tuple[int, int] | None,
) -> BuildReport:
    """Part 0 accounts for all that needs no building, so that the parts' counts add up to the whole."""
    units, found = plan.part(*part) if part else plan.units, plan.found
    first = not part or part[0] == 0
    skipped, failures = (len(inputs.skipped) + inputs.left_out_count, inputs.failures) if first else (0, [])
    unchanged = (found.offered - found.due) * first
    return BuildReport(
        output=destination.store.url,
        plan=_plan_report(units, destination, plan, settings),
        found=unchanged + sum(unit.segments for unit in units) + skipped + len(failures),
        built=0,
        unchanged=unchanged,
        skipped=skipped,
        failures=failed_inputs(failures, plan),
        skipped_files=sorted(inputs.skipped + inputs.left_out)[:EXAMPLES] if first else [],
        gone=0 if part else found.gone.total(),
        removed=0 if part else len(plan.removed),
        part=f"{part[0]}/{part[1]}" if part else None,
        settings={**settings.to_json(), "unsharded": not plan.layout.sharded},
        notes=list(plan.notes),
        gone_segments=[] if part else [NamedSegment(i, None) for i in found.first_gone],
        removed_segments=[] if part else [NamedSegment(i, None) for i in plan.removed[:EXAMPLES].tolist()],
        volumes=[VolumeReport(*volume) for volume in inputs.volumes],
        chose_ids=inputs.partial,
    )


def failed_inputs(failures: Sequence[Failure], plan: BuildPlan) -> list[FailedInput]:
    standing = set(plan.found.standing)
    changed = contains(plan.changed_ids, np.array([failure.id or 0 for failure in failures], np.uint64))
    failed = (
        FailedInput(path, reason, segment, is_changed or (segment or origin_of(path)) in standing)
        for (path, reason, segment), is_changed in zip(failures, changed.tolist(), strict=True)
    )
    return sorted(failed, key=lambda failure: (failure.path, failure.id or 0))


def add_totals(report: BuildReport, totals: Totals, inputs: Inputs, plan: BuildPlan) -> None:
    report.built = totals.built.segments
    report.failures += failed_inputs(totals.failures, plan)
    report.failures.sort(key=lambda failure: failure.path)
    report.stage_seconds = {**inputs.seconds, **totals.seconds}
    report.serial_seconds = totals.serial_seconds
    report.levels = [
        LevelReport(lod, t.segments, t.triangles, t.bytes, t.error_sum / t.segments, t.largest_error)
        for lod, t in enumerate(totals.levels)
    ]
    report.slowest = [SegmentReport(*one) for one in totals.slowest]
    report.largest = [SegmentReport(*one) for one in totals.largest]
    report.notes += [f"{path}: {text}" for path, text in sorted(totals.notes)]
    if totals.more_notes:
        report.notes.append(f"{totals.more_notes:,} more notes on sources are left out.")


def add_publication(
    report: BuildReport, publication: Publication, inputs: Inputs, grid: VolumeGrid | None
) -> None:
    """Add what publishing changed, and its warnings. `grid` is that of the linked volume."""
    contents, name_of = publication.contents, publication.label_of
    report.property_changes = publication.changes
    report.older = sum(count for encoder, count in contents.encoders.items() if encoder < PYRAMID_VERSION)
    report.notes += [*publication.notes, *(WARNING + text for text in _warnings(contents, inputs, grid))]
    report.gone_segments = [NamedSegment(one.id, name_of(one.id)) for one in report.gone_segments]
    report.slowest = [replace(one, label=name_of(one.id)) for one in report.slowest]
    report.largest = [replace(one, label=name_of(one.id)) for one in report.largest]


def add_notes(report: BuildReport, inputs: Inputs, from_stores: list[str]) -> None:
    """Add the notes, warnings first. Call it last: only publishing tells which table rows match nothing."""
    warnings = [WARNING + text for text in (*inputs.warnings, *from_stores)]
    notes = [*warnings, *inputs.notes, *(inputs.table.notes if inputs.table else ()), *report.notes]
    report.notes = sorted(dict.fromkeys(notes), key=lambda note: not note.startswith(WARNING))


def _warnings(contents: Contents, inputs: Inputs, grid: VolumeGrid | None) -> Iterator[str]:
    if len(contents.spaces) > 1:
        paths = {i: inputs.items[i].source.path for i in contents.spaces.values() if i in inputs.items}
        examples = (
            f"{space} ({paths.get(i, f'segment {i}')})" for space, i in sorted(contents.spaces.items())
        )
        yield (
            f"The sources declare different spaces, so they may not line up: {', '.join(examples)}. "
            "--space ras applies what each declares."
        )
    low, high = contents.bounds[:3], contents.bounds[3:]
    if (
        grid
        and contents.bounds
        and (misplaced := grid.misplacement([low, high], surfaces=not inputs.volumes))
    ):
        yield misplaced


def add_contents(report: BuildReport, contents: Contents) -> None:
    report.segments, report.bytes = contents.segments, contents.bytes
    report.units = dict(contents.units.most_common())
    report.bounds_nm = [contents.bounds[:3], contents.bounds[3:]] if contents.bounds else None


def _plan_report(
    units: Sequence[Unit], destination: Destination, plan: BuildPlan, settings: Settings
) -> PlanReport:
    lengths: Counter[str] = Counter()
    sampled: defaultdict[str, list[str]] = defaultdict(list)
    source_bytes, paths = 0, dict[str, None]()
    for source, members in groupby(units, key=lambda unit: unit.source):
        sample = sampled[source.format]
        if len(sample) < _UNITS_SAMPLED or len(set(sample[:_UNITS_SAMPLED])) > 1:
            sample.append(settings.placement.unit or _default_unit(source))
        lengths[sample[-1]] += sum(unit.segments for unit in members)
        source_bytes += 0 if isinstance(source, PieceSet) else source.size
        if len(paths) < _EXAMPLES:
            paths[source.path] = None
    layout, found = plan.layout, plan.found
    groups = {group for group, _ in found.removed} | {layout.group_of(unit.id) for unit in units}
    items, lots = ([unit for unit in units if isinstance(unit, kind)] for kind in (Item, Lot))
    # A part's lots are taken to be as the others are.
    share = sum(lot.work for lot in lots) / max(sum(lot.work for lot in found.lots), 1)
    segments = lengths.total()
    changed = (
        found.replaced
        if segments == found.due
        else sum(
            unit.segments for unit in units if contains(plan.changed_ids, np.array([unit.id], np.uint64))[0]
        )
    )
    return PlanReport(
        segments=segments,
        source_bytes=source_bytes + round(share * found.piece_bytes),
        triangles=sum(item.triangles for item in items) + round(share * found.piece_triangles),
        units=dict(lengths.most_common()),
        shards=2**layout.grouping.shard_bits if layout.sharded else None,
        shards_written=len(groups) if layout.sharded else None,
        new=segments - changed,
        changed=changed,
        examples=list(paths),
        replaces_dataset=bool(destination.replaced),
    )


def _default_unit(source: AnySource | PieceSet) -> str:
    first = source if isinstance(source, PieceSet) else members_of(source)[0]
    return default_unit(first) if isinstance(first, Source) else first.unit
