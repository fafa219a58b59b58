"""The arguments with which `view`, `link` and `site` are told what to show: those of `Choices.of`."""

from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial
from typing import Any

import click

from meshlod.config.scene import SceneOptions
from meshlod.units import OFFERED
from meshlod_tasks.cli.help import Flag

_scene_flag = partial(click.option, cls=Flag, section="The scene (each flag is also a key of the config)")
_reading_flag = partial(click.option, cls=Flag, section="Reading a volume or an image, as in build")


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(","))) if text else ()
    except ValueError:
        raise click.BadParameter("give one number, or three such as 8,8,40") from None


def _flag(option: Field[Any]) -> Callable[[Any], Any]:
    """It has no default of its own, which would override the config."""
    facts, kind = option.metadata, type(option.default)
    choices = click.Choice(facts["choices"], case_sensitive=False) if "choices" in facts else None
    return _scene_flag(
        f"--{option.name.replace('_', '-')}",
        type=int if kind is int else choices,
        is_flag=kind is bool,
        multiple=kind is tuple,
        default=None,
        metavar=facts.get("metavar"),
        help=facts["help"] + f" Default: {option.default}." * (kind is int),
    )


_OPTIONS = (
    click.argument("datasets", nargs=-1, metavar="DEST..."),
    click.option("--config", "-c", metavar="FILE", help="Read the scene from a config. Its output is DEST."),
    *map(_flag, fields(SceneOptions)),
    _reading_flag("--voxel-size", callback=_numbers, metavar="X,Y,Z", help="The size of a voxel."),
    _reading_flag("--unit", type=click.Choice(OFFERED), help="Its unit."),
    _reading_flag("--frame", type=click.IntRange(0), metavar="N", help="The time point or channel, from 0."),
)


def choice_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
