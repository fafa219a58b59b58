"""`meshlod verify`."""

import json
from typing import Any

import click

from meshlod_tasks.checking import DEFAULT_ORIGIN
from meshlod_tasks.cli.flags import SectionedCommand, given, reading_flags


@click.command("verify", cls=SectionedCommand, short_help="Check a dataset by the viewer's rules.")
@click.argument("places", nargs=-1, metavar="DEST")
@click.option(
    "--sources",
    multiple=True,
    is_flag=False,
    flag_value="",
    metavar="SOURCE...",
    help="Also measure each level's real error against these. --config alone takes the config's.",
)
@click.option(
    "--max-error",
    metavar="LENGTH",
    help="How far level 0 may lie from the sources, such as 40nm or 2voxel. Default: as the build had it.",
)
@click.option("--sample", type=click.IntRange(1), metavar="N", help="Check only N segments, drawn at random.")
@click.option("--seed", default=0, show_default=True, metavar="N", help="Another seed draws another sample.")
@click.option("--workers", metavar="N", help="Worker processes. Default: all usable cores.")
@click.option(
    "--origin",
    default=DEFAULT_ORIGIN,
    show_default=True,
    metavar="URL",
    help="For an http(s) DEST: the viewer that CORS must allow. It is not contacted.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@reading_flags
def command(
    places: tuple[str, ...],
    sources: tuple[str, ...],
    sample: int | None,
    seed: int,
    origin: str,
    as_json: bool,
    config: str | None,
    **values: Any,
) -> None:
    """Read DEST back, whichever tool wrote it, and report all that the viewer would draw wrongly.

    DEST is a folder, a bucket URL or an http(s) address, where Range and CORS are checked too. Sources are
    read with the build's recorded unit, transform and options, unless a flag or the config sets them.
    The exit status is 1 if there is a fault.

    \b
      meshlod verify meshes-lod
      meshlod verify meshes-lod --sources meshes/ --sample 100
      meshlod verify meshes-lod --sources segmentation.nii.gz
    """
    overrides = given(values)
    if places[1:] and not sources:
        raise click.UsageError("give one DEST; sources go after --sources")
    if named := [source for source in (*sources, *places[1:]) if source]:
        overrides["sources"] = named
    elif not config and (sources or overrides.keys() - {"workers", "quiet"}):
        raise click.UsageError("say where the sources are, with --sources SOURCE or --config FILE")

    from meshlod_tasks.checking.verification import Request, verify

    verdict = verify(Request(places[0] if places else None, config, overrides, sample, seed, origin))
    click.echo(json.dumps(verdict.to_json()) if as_json else verdict.to_text())
    click.get_current_context().exit(0 if verdict.ok else 1)
