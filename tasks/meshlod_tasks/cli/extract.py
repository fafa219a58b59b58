"""`meshlod extract`."""

import json
import shlex
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from meshlod_tasks.cli.flags import SectionedCommand, extract_flags, given
from meshlod_tasks.cli.interrupts import resumable
from meshlod_tasks.terminal.text import counted, duration, printable, shown

if TYPE_CHECKING:
    from meshlod_tasks.running.extract import ExtractReport


@click.command("extract", cls=SectionedCommand, short_help="Mesh a volume's blocks, for a later build.")
@click.argument("sources", nargs=-1, metavar="VOLUME")
@extract_flags
def command(config: str | None, **values: Any) -> None:
    """Mesh the blocks of a label volume into the folder PIECES, which `meshlod build` then takes as a SOURCE.

    This is the first half of `meshlod build VOLUME`, for dividing among the jobs of an array.

    \b
      meshlod extract segmentation --output pieces --part 0/8
      meshlod build pieces --output meshes-lod
    """
    from meshlod_tasks.clusters.local import LocalCluster

    overrides = given(values)
    if "output" not in overrides:
        raise click.UsageError("give --output PIECES; a config's `output` names the dataset, not the pieces")
    with resumable("Finished blocks are kept"), LocalCluster() as local:
        from meshlod.config.keys import load_config
        from meshlod_tasks.running.extract import extract

        loaded = load_config(config, overrides)
        report = extract(loaded, local)
    click.echo(json.dumps({"version": 1, **asdict(report)}) if loaded.json_output else _summary(report))


def _summary(report: "ExtractReport") -> str:
    output, part = shown(report.output), f"part {report.part} of " if report.part else ""
    meshed = "to mesh" if report.dry_run else "meshed"
    counts = f"{counted(report.blocks, 'block')}, {report.blocks_meshed:,} {meshed}"
    if report.dry_run:
        lines = [f"Dry run for {part}{output}: {counts}. Nothing was written."]
    else:
        lines = [f"Extracted {part}{output} in {duration(report.seconds)}: {counts}."]
    lines += [f"  Note      {note}" for note in report.notes]
    when = ", once all parts have finished" if report.part else ""
    lines.append(f"  Next      meshlod build {shlex.quote(output)} --output DEST{when}")
    return "\n".join(map(printable, lines))
