"""`meshlod compile`."""

import click


@click.command("compile", short_help="Compile all code now, as when making a container.")
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Processes to use. Default: all usable cores."
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def command(workers: int | None, quiet: bool) -> None:
    """Compile every kernel now, so that no later command has to.

    Otherwise the first run after installing compiles what it needs. The code suits any x86-64 processor
    since 2011, so unlike nodes can share it, and it is read from a read-only install or container too.
    It is kept in NUMBA_CACHE_DIR if that is set, else within the install, else in ~/.cache/meshlod.
    """
    from meshlod_tasks.clusters.kernels import compile_ahead
    from meshlod_tasks.clusters.local import usable_cores
    from meshlod_tasks.terminal.progress import Progress
    from meshlod_tasks.terminal.text import printable

    folder = compile_ahead(workers or usable_cores(), Progress(quiet).note)
    click.echo(f"The compiled code is in {printable(str(folder))}")
