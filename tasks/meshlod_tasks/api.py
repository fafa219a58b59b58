"""`build` and `finalize` for Python."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.report.model import BuildReport

if TYPE_CHECKING:
    from distributed import Client

    from meshlod.config.keys import BuildConfig

Location = str | os.PathLike[str]


def build(
    sources: Location | Iterable[Location] | None = None,
    output: Location | None = None,
    *,
    config: Location | None = None,
    client: "Client | None" = None,
    **settings: Any,
) -> BuildReport:
    """Build or update the dataset at `output`, and return what was done.

    `settings` are the config's keys, and override the file `config`. With `client` the work runs on that
    Dask cluster. Inputs that fail are listed in the report; anything else raises a MeshlodError.
    """
    return execute(config, _overrides(sources, output, settings), client)[1]


def finalize(
    sources: Location | Iterable[Location] | None = None,
    output: Location | None = None,
    *,
    config: Location | None = None,
    client: "Client | None" = None,
    **settings: Any,
) -> BuildReport:
    """Publish what `build(..., part="I/N")` left for every I. Takes the same arguments."""
    return execute(config, _overrides(sources, output, settings), client, finalizing=True)[1]


def execute(
    path: Location | None,
    overrides: dict[str, Any],
    client: "Client | None" = None,
    finalizing: bool = False,
    check: Callable[["BuildConfig"], None] = lambda config: None,
) -> tuple["BuildConfig", BuildReport]:
    """`check` may refuse the config before any work."""
    dry = bool(overrides.get("dry_run"))
    with LocalCluster(warm=not (finalizing or dry)) as local:
        if client is None and not dry and not overrides.get("scheduler"):
            local.prepare()
        # Imported only now, so that the workers' imports run beside ours.
        from meshlod.config.keys import load_config
        from meshlod_tasks.running.run import run

        config = load_config(None if path is None else os.fspath(path), overrides)
        check(config)
        return config, run(config, local, client, finalizing)


def _overrides(sources: Any, output: Location | None, settings: dict[str, Any]) -> dict[str, Any]:
    if isinstance(sources, Iterable) and not isinstance(sources, str):
        sources = list(sources)
    return {"sources": sources, "output": output, **settings}
