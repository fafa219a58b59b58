"""`view`, `link` and `site` for Python. `scene` takes the config's keys, and overrides `config`."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshlod_tasks.view import DEFAULT_LINK_LENGTH, DEFAULT_VIEWER, tell
from meshlod_tasks.view.choices import Choices, Location, several

if TYPE_CHECKING:
    from meshlod_tasks.view.serving import Viewer

Datasets = Location | Iterable[Location] | None


def show(
    datasets: Datasets = None,
    *,
    config: Location | None = None,
    host: str = "127.0.0.1",
    port: int = 0,
    allow_origin: str | Sequence[str] = (),
    **scene: Any,
) -> "Viewer":
    """Serve the datasets and Neuroglancer in the background. A notebook shows the result in its cell."""
    from meshlod_tasks.view.serving import Viewer

    return Viewer(_choices(datasets, config, scene), host, port, several(allow_origin), tell)


def link(
    datasets: Datasets = None,
    *,
    config: Location | None = None,
    url: str | Sequence[str] = (),
    viewer: str = DEFAULT_VIEWER,
    state: Location | None = None,
    max_length: int = DEFAULT_LINK_LENGTH,
    **scene: Any,
) -> str:
    """A link that opens the published datasets in a hosted Neuroglancer."""
    from meshlod_tasks.view.link import make_link

    save_as = None if state is None else os.fspath(state)
    return make_link(_choices(datasets, config, scene), several(url), viewer, save_as, max_length, tell)


def site(
    datasets: Datasets, output: Location, *, config: Location | None = None, prune: bool = False, **scene: Any
) -> Path:
    """Write or update a static web site that holds the datasets and Neuroglancer. Returns its first page."""
    from meshlod_tasks.view.site.writing import write_site

    write_site(_choices(datasets, config, scene), os.fspath(output), prune, tell)
    return Path(output, "index.html")


def _choices(datasets: Datasets, config: Location | None, scene: dict[str, Any]) -> Choices:
    if isinstance(start := scene.get("start_state"), Mapping):
        scene["start_state"] = json.dumps(dict(start))
    return Choices.of(datasets, config, **scene)
