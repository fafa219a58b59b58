"""`meshlod view`."""

import click

from meshlod_tasks.view import DEFAULT_SHOWN


@click.command("view", short_help="Show a dataset in Neuroglancer, served from this machine.")
@click.argument("dest")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="P", help="[default: any free port]"
)
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen. Any address but loopback lets others read the dataset.",
)
@click.option("--no-browser", is_flag=True, help="Only print the link.")
@click.option(
    "--segment", "segments", multiple=True, metavar="ID", help="Select this id or name. Repeatable."
)
@click.option(
    "--max-segments",
    type=click.IntRange(1, 5000),
    default=DEFAULT_SHOWN,
    show_default=True,
    metavar="N",
    help="Otherwise select up to this many, the largest first.",
)
@click.option(
    "--allow-origin",
    "allowed_origins",
    multiple=True,
    metavar="URL",
    help="Let pages of this origin, such as a hosted Neuroglancer, read the data; '*' for all. Repeatable.",
)
def command(
    dest: str,
    port: int,
    host: str,
    no_browser: bool,
    segments: tuple[str, ...],
    max_segments: int,
    allowed_origins: tuple[str, ...],
) -> None:
    """Serve DEST and Neuroglancer itself, print the link and open it. Needs no internet.

    DEST is a mesh folder, a volume that names one, or the bucket URL or http(s) address of either.
    """
    from meshlod_tasks.view.serving import serve

    serve(
        dest,
        host,
        port,
        not no_browser,
        segments=segments,
        max_segments=max_segments,
        allowed_origins=allowed_origins,
    )
