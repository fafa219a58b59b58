"""The options with which `view`, `link` and `site` are told what to show: the fields of `Choices`."""

from collections.abc import Callable

import click

from meshlod_tasks.view import DEFAULT_SHOWN

_OPTIONS = (
    click.option(
        "--segment", "segments", multiple=True, metavar="ID", help="Select this id or name. Repeatable."
    ),
    click.option(
        "--max-segments",
        type=click.IntRange(1, 5000),
        default=DEFAULT_SHOWN,
        show_default=True,
        metavar="N",
        help="Otherwise select up to this many, the largest first.",
    ),
    click.option(
        "--volume",
        metavar="LOCATION",
        help="Show the slices of this precomputed, Zarr or N5 volume. [default: the linked volume]",
    ),
    click.option("--no-volume", is_flag=True, help="Leave out the linked volume."),
)


def choice_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
