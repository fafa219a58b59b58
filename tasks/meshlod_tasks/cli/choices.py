"""The options with which `view`, `link` and `site` are told what to show: the fields of `Choices`."""

from collections.abc import Callable

import click

from meshlod_tasks.view import DEFAULT_SHOWN


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(","))) if text else ()
    except ValueError:
        raise click.BadParameter("give one number, or three such as 8,8,40") from None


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
        help="Show the slices of this volume, in any format that build reads. [default: the linked volume]",
    ),
    click.option("--no-volume", is_flag=True, help="Leave out the linked volume."),
    click.option(
        "--voxel-size",
        callback=_numbers,
        metavar="X,Y,Z",
        help="The size of a voxel of --volume, if build needed this too.",
    ),
    click.option("--unit", type=click.Choice(["nm", "um", "mm"]), help="The unit of --volume, likewise."),
    click.option(
        "--frame", type=click.IntRange(0), default=0, metavar="N", help="Its time point or channel, from 0."
    ),
)


def choice_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
