"""What a run refuses to remove, and what it must tell of the segments that it leaves."""

from collections.abc import Iterator

from meshlod.errors import ConfigError
from meshlod_tasks.output.destination import Destination, Wanted, changed_settings
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.output.record.rows import origin_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.terminal.text import counted


def refuse_blind_overwrite(inputs: Inputs, destination: Destination, allow_empty: bool) -> None:
    """A source that cannot be read is not an empty one."""
    if destination.replaced and not allow_empty:
        if inputs.empty:
            raise ConfigError(f"Nothing was overwritten, because {_empty_text(inputs)}")
        if not inputs.complete:
            path, reason, _ = inputs.failures[-1]
            raise ConfigError(
                f"Nothing was overwritten, because {path} cannot be read: {reason}\n"
                "To replace the dataset all the same, leave it out, or add --allow-empty-source."
            )


def may_prune(inputs: Inputs, allow_empty: bool) -> bool:
    return inputs.complete and (allow_empty or not inputs.empty)


def refuse_mixed_places(plan: BuildPlan, moved: dict[str, str]) -> None:
    """`moved` says, by path, why a volume lies elsewhere than its published segments do."""
    for path, why in moved.items():
        if staying := plan.found.gone[origin_of(path)]:
            raise ConfigError(
                f"{path}: {why}, and {counted(staying, 'published segment')} that it no longer gives would "
                "stay where it lay. Pass --prune to remove those, or --overwrite."
            )


def add_remarks(
    plan: BuildPlan, inputs: Inputs, destination: Destination, wanted: Wanted, ideal: Layout, pruning: bool
) -> None:
    if wanted.sharded and _lookup_bits(ideal) > _lookup_bits(plan.layout) + 4:
        plan.notes.append("The dataset has outgrown its shard layout; --overwrite would choose a new one.")
    if pruning and plan.found.gone:
        if inputs.complete:
            inputs.warnings.append(f"Nothing was pruned, because {_empty_text(inputs)}")
        else:
            plan.notes.append("Nothing was pruned, because some sources could not be listed.")
    plan.notes += _remarks(plan, inputs, destination, wanted)


def _remarks(plan: BuildPlan, inputs: Inputs, destination: Destination, wanted: Wanted) -> Iterator[str]:
    old, gone = destination.as_found, plan.found.gone
    if plan.found.damaged:
        yield (
            f"Found {counted(plan.found.damaged, 'published segment')} missing or damaged. "
            "Those that still have a source are built again."
        )
    if old and old.rebuilding and not wanted.rebuild:
        yield "An earlier --rebuild had not finished, so this run carries it on."
    if old and gone and (keys := changed_settings(old, wanted)):
        yield f"With no source, {counted(gone.total(), 'segment')} cannot take the new {', '.join(keys)}."
    if gone and not inputs.table:
        new = (inputs.items.get(segment) for segment in plan.new_ids.tolist())
        if moved := sum(
            gone[origin] for origin in {origin_of(i.source.name) for i in new if i and i.siblings == 1}
        ):
            yield f"The files of {counted(moved, 'kept segment')} now give other ids. Was a --table left out?"


def _empty_text(inputs: Inputs) -> str:
    return (
        f"{inputs.empty[0]} holds no meshes, as a share that is not mounted would. "
        "If it is meant to be empty, add --allow-empty-source."
    )


def _lookup_bits(layout: Layout) -> int:
    return layout.grouping.shard_bits + layout.grouping.minishard_bits
