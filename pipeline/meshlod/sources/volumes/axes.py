"""Which of an array's axes are x, y and z."""

from typing import Any

_CHANNELS = ("c", "c^", "c'", "channel", "channels", "rgb")


def axis_names(listed: Any) -> list[str] | None:
    """In lower case, with `c` for any channel axis. None unless x, y and z each occur once."""
    if not isinstance(listed, list):
        return None
    names = ["c" if (lower := str(name).lower()) in _CHANNELS else lower for name in listed]
    return names if all(names.count(name) == 1 for name in "xyz") else None


def per_axis(values: Any, names: list[str]) -> Any:
    """In the order x, y, z, from a list for all axes or for the spatial ones. Anything else is passed on."""
    if isinstance(values, str):
        return [values] * 3
    for listed in (names, [name for name in names if name in ("x", "y", "z")]):
        if isinstance(values, list) and len(values) == len(listed):
            return [values[listed.index(name)] for name in "xyz"]
    return values


def units_of(listed: Any, names: list[str]) -> list[Any]:
    """The units of x, y and z."""
    units = per_axis(listed, names)
    return units if isinstance(units, list) and len(units) == 3 else [None] * 3


def usual_axes(shape: tuple[int, ...]) -> tuple[list[str], str]:
    """The names of axes that have none, and a note that says so."""
    rank = len(shape)
    names = list("zyxc" if rank == 4 and shape[3] <= 4 < shape[0] else "tttttczyx"[-rank:])
    return names, f"its axes are not named x, y and z, so they are taken as {', '.join(names)}"
