"""The `meshlod` command. Each subcommand imports its machinery only when it runs, so `--help` is quick."""

import importlib
import os
from typing import Any

import click

from meshlod.errors import ConfigError, MeshlodError
from meshlod_tasks.cli.help import COMMON_JOBS
from meshlod_tasks.terminal.text import printable

_SECTIONS = {
    "Make a dataset": ("build", "init"),
    "Show it": ("view", "link", "site"),
    "Check it, and take meshes out": ("verify", "inspect", "export"),
    "On a cluster": ("extract", "finalize", "compile"),
}
# Any other is `command` in the module of its own name.
_ELSEWHERE = {"finalize": ("build", "finalize_command")}
INTERRUPTED = 130


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Before numpy loads: its pool would start a spinning thread for each core, and never be used.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in _SECTIONS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module, attribute = _ELSEWHERE.get(cmd_name, (cmd_name, "command"))
        return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, example, _ in COMMON_JOBS:
            with formatter.section(title):
                formatter.write("".join(f"  $ {line}\n" for line in example.splitlines()))
        width = max(map(len, self.list_commands(ctx)))
        for title, names in _SECTIONS.items():
            commands = {name: command for name in names if (command := self.get_command(ctx, name))}
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), command.get_short_help_str()) for name, command in commands.items()]
                )
        click.Command.format_options(self, ctx, formatter)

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
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 all done; 1 some inputs failed, faults were found or the run broke off; "
    "2 bad usage or settings, nothing written.",
)
@click.version_option(package_name="meshlod", message="meshlod %(version)s")
def main() -> None:
    """Turn surface meshes and label volumes into Neuroglancer's multi-resolution format."""
