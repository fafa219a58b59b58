"""Turn a run's plan and tally into its report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice

from meshlod.config.settings import Settings
from meshlod.sources import default_unit
from meshlod_tasks.output.destination import Destination
from meshlod_tasks.output.publish import Contents
from meshlod_tasks.output.record.ledger import origin_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import Plan, by_source
from meshlod_tasks.report.model import BuildReport, FailedInput, LevelReport, PlanReport, SegmentReport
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
        notes=[*inputs.notes, *plan.notes],
    )


def failed_inputs(failures: Sequence[Failure], destination: Destination) -> list[FailedInput]:
    published = destination.published.sources
    origins = {origin for origin, _ in published.values()} if failures else set()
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
        return SegmentReport(row.id, path, row.triangles, len(encoded.levels), size, encoded.seconds)

    report.built = tally.built.segments
    report.failures += failed_inputs(tally.failures, destination)
    report.failures.sort(key=lambda failure: failure.path)
    report.stage_seconds = dict(tally.seconds)
    report.levels = [
        LevelReport(lod, t.segments, t.triangles, t.bytes, t.error_sum / t.segments, t.largest_error)
        for lod, t in enumerate(tally.levels)
    ]
    report.slowest, report.largest = list(map(segment, tally.slowest)), list(map(segment, tally.largest))
    report.notes += [f"{path}: {text}" for path, text in sorted(tally.notes)]
    if tally.more_notes:
        report.notes.append(f"{tally.more_notes:,} more notes on sources are left out.")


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
            sample.append(settings.placement.unit or default_unit(source))
        units[sample[-1]] += len(members)
        source_bytes += source.size
    layout = plan.layout
    groups = plan.rewritten | {layout.group_of(item.id) for item in items}
    changed = sum(item.id in destination.published.sources for item in items)
    return PlanReport(
        segments=len(items),
        source_bytes=source_bytes,
        triangles=sum(item.triangles for item in items),
        units=dict(units.most_common()),
        shards=2**layout.grouping.shard_bits if layout.sharded else None,
        shards_written=len(groups) if layout.sharded else None,
        new=len(items) - changed,
        changed=changed,
        examples=[source.path for source, _ in islice(by_source(items), _EXAMPLES)],
        replaces_dataset=bool(destination.replaced),
    )
