"""Declare a field of a dataclass of options, from which a config key and a flag are both made."""

from dataclasses import field
from typing import Any


def option(default: Any, help: str, **more: Any) -> Any:
    """A `bool` default makes a switch, and a tuple a flag that can be repeated.

    `choices` lists the valid values, `metavar` names the value in `--help`, `path` marks a location,
    and `flag` names the flag where it differs from the key.
    """
    return field(default=default, metadata={"help": help, **more})
