"""`meshlod view`."""

from typing import Any

import click

from meshlod_tasks.cli.choices import choice_options
from meshlod_tasks.cli.help import SectionedCommand
from meshlod_tasks.view import tell
from meshlod_tasks.view.choices import Choices


@click.command(
    "view", cls=SectionedCommand, short_help="Show datasets in Neuroglancer, served from this machine."
)
@choice_options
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
    "--allow-origin",
    "allowed_origins",
    multiple=True,
    metavar="URL",
    help="Let pages of this origin, such as a hosted Neuroglancer, read the data; '*' for all. Repeatable.",
)
def command(
    datasets: tuple[str, ...],
    port: int,
    host: str,
    no_browser: bool,
    allowed_origins: tuple[str, ...],
    **choices: Any,
) -> None:
    """Serve DEST and Neuroglancer itself, print the link and open it. Needs no internet.

    DEST is a mesh folder, a volume that names one, or the bucket URL or http(s) address of either.
    Each gets a layer.

    \b
      meshlod view aseg-lod --volume aseg.mgz --image brain.mgz
      meshlod view atlas-lod --segment TH --outline root --orientation left
    """
    from meshlod_tasks.view.serving import Viewer, keep_open

    keep_open(Viewer(Choices.of(datasets, **choices), host, port, allowed_origins, tell), not no_browser)
