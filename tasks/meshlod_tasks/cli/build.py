"""`meshlod build` and `meshlod finalize`."""

import gc
import json
from typing import TYPE_CHECKING, Any

import click

from meshlod_tasks.cli.flags import SectionedCommand, build_flags, given
from meshlod_tasks.cli.interrupts import resumable

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig


@click.command(
    "build", cls=SectionedCommand, short_help="Build or update a dataset from meshes or a label volume."
)
@click.argument("sources", nargs=-1, metavar="SOURCE...")
@build_flags
def command(config: str | None, **values: Any) -> None:
    """Turn label volumes, masks or meshes into a dataset in DEST. Running it again builds only what has
    changed. Every flag is also a key of the config."""
    _run(config, values, finalizing=False)


@click.command("finalize", cls=SectionedCommand, short_help="Publish a dataset that was built in parts.")
@click.argument("sources", nargs=-1, metavar="SOURCE...")
@build_flags
def finalize_command(config: str | None, **values: Any) -> None:
    """Publish what `meshlod build --part I/N` left for every I. Give it the same arguments.

    Names any part that is missing, and publishes nothing until all are there.
    """
    _run(config, values, finalizing=True)


def _run(path: str | None, values: dict[str, Any], finalizing: bool) -> None:
    from meshlod_tasks.api import execute

    def check(config: "BuildConfig") -> None:
        if config.view:
            from meshlod_tasks.view.serving import client_folder

            client_folder()

    # A plan is many small objects that all live to the end: collecting as often as usual frees nothing.
    gc.set_threshold(200_000, 20, 20)
    with resumable("Finished shards and blocks are kept"):
        config, report = execute(path, given(values), finalizing=finalizing, check=check)

    from meshlod_tasks.report.summary import summary

    click.echo(json.dumps(report.to_json(), indent=1) if config.json_output else summary(report))
    if config.view and report.published:
        from meshlod_tasks.view.serving import serve

        serve(report.output, config=config)
    gc.freeze()  # Spares the interpreter a last collection over everything that was imported.
    click.get_current_context().exit(0 if report.ok else 1)
