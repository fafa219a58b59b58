"""The `meshlod` command. Each subcommand imports its machinery only when it runs, so `--help` is quick."""

import importlib
import os
from typing import Any

import click

from meshlod.errors import ConfigError, MeshlodError
from meshlod_tasks.terminal.text import printable

# Subcommand -> the module and the attribute that hold it, in the order that `--help` lists them.
_COMMANDS = {
    "build": ("build", "command"),
    "finalize": ("build", "finalize_command"),
    "extract": ("extract", "command"),
    "view": ("view", "command"),
    "link": ("link", "command"),
    "site": ("site", "command"),
    "verify": ("verify", "command"),
    "inspect": ("inspect", "command"),
    "export": ("export", "command"),
    "init": ("init", "command"),
    "compile": ("compile", "command"),
}
INTERRUPTED = 130


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Before numpy loads: its pool would start a spinning thread for each core, and never be used.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, attribute = _COMMANDS[cmd_name]
        return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except MeshlodError as error:
            lines = "\n".join(printable(line) for line in str(error).split("\n"))
            click.echo(f"Error: {lines}", err=True)
            ctx.exit(2 if isinstance(error, ConfigError) else 1)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="meshlod", message="meshlod %(version)s")
def main() -> None:
    """Turn surface meshes and label volumes into Neuroglancer's multi-resolution format.

    Exit status: 0 all done; 1 some inputs failed, faults were found or the run broke off;
    2 bad usage or settings, nothing written.
    """
