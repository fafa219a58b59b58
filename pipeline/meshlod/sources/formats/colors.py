"""Colours as the segment property `color`."""

from collections.abc import Sequence


def color_property(channels: Sequence[float | None], top: float) -> dict[str, str]:
    """From red, green and blue that run from 0 to `top`. Empty unless all three are in that range."""
    rgb = [value for value in channels[:3] if value is not None and 0 <= value <= top]
    if len(rgb) < 3:
        return {}
    return {"color": "#" + "".join(f"{round(value / top * 255):02x}" for value in rgb)}
