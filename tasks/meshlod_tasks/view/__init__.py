"""Show a dataset in the real Neuroglancer: served from this machine, as a link, or as a static site."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

from meshlod_tasks.terminal.text import printable

DEFAULT_SHOWN = 500
DEFAULT_VIEWER = "https://neuroglancer-demo.appspot.com/"
DEFAULT_LINK_LENGTH = 2000

Warn = Callable[[str], None]
"""Takes a sentence for the user."""


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user asks to see. `view`, `link` and `site` share these."""

    segments: tuple[str, ...] = ()
    """Ids or names. If there are none, up to `max_segments` of the largest are selected."""
    max_segments: int = DEFAULT_SHOWN
    volume: str | None = None
    """A volume whose slices to show, in place of the one that is linked to the meshes."""
    no_volume: bool = False
    voxel_size: tuple[float, ...] = ()
    unit: str | None = None
    frame: int = 0
    """These three say how to read `volume`, as they do in a build."""

    @property
    def describe_volume(self) -> bool:
        return bool(self.voxel_size or self.unit or self.frame)
