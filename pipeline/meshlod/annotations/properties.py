"""The names, numbers and tags of one segment."""

from collections.abc import Mapping
from typing import NamedTuple


class Properties(NamedTuple):
    """What the viewer's side panel shows of one segment."""

    label: str | None
    description: str | None
    numbers: Mapping[str, float]
    tags: tuple[str, ...]
    strings: Mapping[str, str]
