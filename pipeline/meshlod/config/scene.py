"""What `view`, `link` and `site` show. Each field is also a config key and a flag."""

from dataclasses import dataclass

from meshlod.errors import ConfigError
from meshlod.option import option

SIDES = ("left", "right", "front", "back", "top", "bottom")

_MOST_SEGMENTS = 5000


@dataclass(frozen=True, slots=True)
class SceneOptions:
    segment: tuple[str, ...] = option((), "Select this id, name or acronym. Repeatable.", metavar="ID")
    max_segments: int = option(500, "Otherwise select up to this many, the largest first.", metavar="N")
    outline: tuple[str, ...] = option(
        (), "Draw these segments as faint shells around the others, or `none`.", metavar="ID,ID"
    )
    orientation: str | None = option(None, "Look from this side of the subject.", choices=SIDES)
    image: tuple[str, ...] = option(
        (), "Put this grey-scale volume beneath the labels. Repeatable.", metavar="IMAGE", path=True
    )
    volume: tuple[str, ...] = option(
        (),
        "Show the slices of this label volume, in place of the linked one. Repeatable.",
        metavar="VOLUME",
        path=True,
    )
    no_volume: bool = option(False, "Leave out the linked volume.")
    start_state: str | None = option(
        None,
        "Start from a scene that was adjusted in the viewer: its link, or its state as a JSON file.",
        metavar="LINK|FILE",
        path=True,
    )

    def __post_init__(self) -> None:
        if not 1 <= self.max_segments <= _MOST_SEGMENTS:
            raise ConfigError(f"max_segments must be from 1 to {_MOST_SEGMENTS:,}, not {self.max_segments}")
        if self.orientation not in (None, *SIDES):
            raise ConfigError(f"orientation must be one of {', '.join(SIDES)}, not {self.orientation!r}")
        if self.volume and self.no_volume:
            raise ConfigError("give either --volume or --no-volume")
