"""Show datasets in the real Neuroglancer: served from this machine, as a link, or as a static site.

`opening/` turns the user's choices into the one model of `scene.py`, which `state.py` writes out.
`serving.py`, `link.py` and `site/` differ only in where the viewer finds the data.
"""

import sys
from collections.abc import Callable
from typing import Any, Literal

from meshlod_tasks.terminal.text import printable

DEFAULT_VIEWER = "https://neuroglancer-demo.appspot.com/"
DEFAULT_LINK_LENGTH = 2000

State = dict[str, Any]
"""The viewer's JSON state, or a part of it."""
Use = Literal["view", "link", "site"]
"""A server can convert voxels as they are asked for, a site beforehand, and a link not at all."""
Warn = Callable[[str], None]
"""Takes a sentence for the user."""


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
