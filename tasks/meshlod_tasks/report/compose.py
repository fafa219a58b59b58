"""Turn a run's plan and tally into its report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from meshlod.config.settings import Settings
from meshlod.precomputed.volume_grid import VolumeGrid
from meshlod.pyramid.options import PYRAMID_VERSION
from meshlod.sources import default_unit
from meshlod.sources.kinds import AnySource, members_of
from meshlod.sources.model import Source
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.publish import Contents, Publication
from meshlod_tasks.output.record.ledger import origin_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import Plan, by_source
from meshlod_tasks.report.model import (
    WARNING,
    BuildReport,
    FailedInput,
    LevelReport,
    NamedSegment,
    PlanReport,
    SegmentReport,
    VolumeReport,
)
from meshlod_tasks.report.tally import Tally
from meshlod_tasks.work.outcomes import Encoded, Failure, Item

_EXAMPLES = 10
_UNITS_SAMPLED = 16
"""An .obj file tells its unit only when read. If this many of a format agree, the plan expects all to."""
_SKIPPED_LISTED = 1000


def planned_report(
    inputs: Inputs, destination: Destination, plan: Plan, settings: Settings, part: tuple[int, int] | None
) -> BuildReport:
    """Part 0 accounts for all that needs no building, so that the parts' counts add up to the whole."""
    items = plan.part(*part) if part else plan.items
    first = not part or part[0] == 0
    skipped, failures = (inputs.skipped, inputs.failures) if first else ([], [])
    found = len(inputs.items) - len(plan.items) if first else 0
    return BuildReport(
        output=destination.store.url,
        plan=_plan_report(items, destination, plan, settings),
        found=found + len(items) + len(skipped) + len(failures),
        built=0,
        unchanged=plan.unchanged if first else 0,
        skipped=len(skipped),
        failures=failed_inputs(failures, destination),
        skipped_files=sorted(skipped)[:_SKIPPED_LISTED],
        gone=0 if part else len(plan.gone),
        removed=0 if part else len(plan.removed),
        part=f"{part[0]}/{part[1]}" if part else None,
        settings={**settings.to_json(), "unsharded": not plan.layout.sharded},
        notes=list(plan.notes),
        gone_segments=[] if part else [NamedSegment(i, None) for i in plan.gone[:_SKIPPED_LISTED]],
        removed_segments=[] if part else [NamedSegment(i, None) for i in plan.removed[:_SKIPPED_LISTED]],
        volumes=[VolumeReport(*volume) for volume in inputs.volumes],
    )


def failed_inputs(failures: Sequence[Failure], destination: Destination) -> list[FailedInput]:
    published = destination.published.segments
    origins = {known.origin for known in published.values()} if failures else set()
    return [
        FailedInput(
            path, reason, segment, origin_of(path) in origins if segment is None else segment in published
        )
        for path, reason, segment in sorted(failures, key=lambda failure: (failure.path, failure.id or 0))
    ]


def add_tally(report: BuildReport, tally: Tally, inputs: Inputs, destination: Destination) -> None:
    def segment(encoded: Encoded) -> SegmentReport:
        row = encoded.stored.row
        path, size = inputs.items[row.id].source.path, row.data_size + row.manifest_size
        return SegmentReport(
            row.id, path, row.triangles, len(encoded.levels), size, encoded.seconds, row.label
        )

    report.built = tally.built.segments
    report.failures += failed_inputs(tally.failures, destination)
    report.failures.sort(key=lambda failure: failure.path)
    report.stage_seconds = {**inputs.seconds, **tally.seconds}
    report.serial_seconds = tally.serial_seconds
    report.levels = [
        LevelReport(lod, t.segments, t.triangles, t.bytes, t.error_sum / t.segments, t.largest_error)
        for lod, t in enumerate(tally.levels)
    ]
    report.slowest, report.largest = list(map(segment, tally.slowest)), list(map(segment, tally.largest))
    report.notes += [f"{path}: {text}" for path, text in sorted(tally.notes)]
    if tally.more_notes:
        report.notes.append(f"{tally.more_notes:,} more notes on sources are left out.")


def add_publication(
    report: BuildReport, publication: Publication, inputs: Inputs, grid: VolumeGrid | None
) -> None:
    """Add what publishing changed, and its warnings. `grid` is that of the linked volume."""
    contents, names = publication.contents, publication.names
    report.property_changes = publication.changes
    report.older = sum(count for encoder, count in contents.encoders.items() if encoder < PYRAMID_VERSION)
    report.notes += [*publication.notes, *(WARNING + text for text in _warnings(contents, inputs, grid))]
    report.gone_segments = [NamedSegment(one.id, names.get(one.id)) for one in report.gone_segments]
    report.slowest = [replace(one, label=names.get(one.id)) for one in report.slowest]
    report.largest = [replace(one, label=names.get(one.id)) for one in report.largest]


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
    items: Sequence[Item], destination: Destination, plan: Plan, settings: Settings
) -> PlanReport:
    units: Counter[str] = Counter()
    sampled: defaultdict[str, list[str]] = defaultdict(list)
    source_bytes = 0
    for source, members in by_source(items):
        sample = sampled[source.format]
        if len(sample) < _UNITS_SAMPLED or len(set(sample[:_UNITS_SAMPLED])) > 1:
            sample.append(settings.placement.unit or _default_unit(source))
        units[sample[-1]] += len(members)
        source_bytes += source.size
    layout = plan.layout
    groups = plan.rewritten | {layout.group_of(item.id) for item in items}
    changed = sum(item.id in destination.published.segments for item in items)
    return PlanReport(
        segments=len(items),
        source_bytes=source_bytes,
        triangles=sum(item.triangles for item in items),
        units=dict(units.most_common()),
        shards=2**layout.grouping.shard_bits if layout.sharded else None,
        shards_written=len(groups) if layout.sharded else None,
        new=len(items) - changed,
        changed=changed,
        examples=list(dict.fromkeys(source.path for source, _ in islice(by_source(items), _EXAMPLES))),
        replaces_dataset=bool(destination.replaced),
    )


def _default_unit(source: AnySource) -> str:
    first = members_of(source)[0]
    return default_unit(first) if isinstance(first, Source) else first.unit
