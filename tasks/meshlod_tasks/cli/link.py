"""`meshlod link`."""

from typing import Any

import click

from meshlod_tasks.cli.choices import choice_options
from meshlod_tasks.cli.help import SectionedCommand
from meshlod_tasks.view import DEFAULT_LINK_LENGTH, DEFAULT_VIEWER, tell
from meshlod_tasks.view.choices import Choices


@click.command(
    "link", cls=SectionedCommand, short_help="Print a Neuroglancer link that opens on published datasets."
)
@choice_options
@click.option(
    "--url",
    "urls",
    multiple=True,
    metavar="PUBLIC",
    help="The address at which others reach DEST. Each folder needs one.",
)
@click.option(
    "--viewer", default=DEFAULT_VIEWER, show_default=True, metavar="URL", help="The Neuroglancer to link to."
)
@click.option(
    "--state",
    metavar="FILE",
    help="Also save the whole state as JSON. If FILE is in a bucket, the link points to it and cuts nothing.",
)
@click.option(
    "--max-length",
    type=click.IntRange(1),
    default=DEFAULT_LINK_LENGTH,
    show_default=True,
    metavar="N",
    help="Leave out colours and segments until the link has at most this many characters.",
)
def command(
    datasets: tuple[str, ...],
    urls: tuple[str, ...],
    viewer: str,
    state: str | None,
    max_length: int,
    **choices: Any,
) -> None:
    """Print a link that opens DEST with the camera, selection and colours of `meshlod view`.

    DEST is a mesh folder or a volume that names one: in a bucket, on the web, or on disk with --url.
    Whoever opens the link must be allowed to read the data, and its server must allow the viewer by CORS.
    """
    from meshlod_tasks.view.link import make_link

    click.echo(make_link(Choices.of(datasets, **choices), urls, viewer, state, max_length, tell))
