"""`build`, `finalize` and `verify` for Python."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from meshlod.errors import ConfigError
from meshlod_tasks.checking import DEFAULT_ORIGIN
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.report.model import BuildReport

if TYPE_CHECKING:
    from distributed import Client

    from meshlod.config.keys import BuildConfig
    from meshlod_tasks.checking.verdict import Verdict

Location = str | os.PathLike[str]


def build(
    sources: Location | Iterable[Any] | None = None,
    output: Location | None = None,
    *,
    config: Location | None = None,
    client: "Client | None" = None,
    **settings: Any,
) -> BuildReport:
    """Build or update the dataset at `output`, and return what was done.

    `sources` is one or more locations; or a mapping, or an iterable of pairs, from an id or a name to a
    mesh; or a numpy or Dask array of labels. `settings` are the config's keys, and override the file
    `config`. With `client` the work runs on that Dask cluster. Inputs that fail are listed in the report;
    anything else raises a MeshlodError.
    """
    overrides, handed = _split(sources, output, settings)
    return execute(config, overrides, client, handed=handed)[1]


def finalize(
    sources: Location | Iterable[Any] | None = None,
    output: Location | None = None,
    *,
    config: Location | None = None,
    client: "Client | None" = None,
    **settings: Any,
) -> BuildReport:
    """Publish what `build(..., part="I/N")` left for every I. Takes the same arguments."""
    overrides, handed = _split(sources, output, settings)
    return execute(config, overrides, client, finalizing=True, handed=handed)[1]


def verify(
    dataset: Location | None = None,
    sources: Location | Iterable[Any] | None = None,
    *,
    config: Location | None = None,
    sample: int | None = None,
    seed: int = 0,
    origin: str = DEFAULT_ORIGIN,
    **settings: Any,
) -> "Verdict":
    """Check a dataset by the viewer's rules, and measure it against `sources`, which are as for `build`.

    Faults are listed in the result, not raised. `sample` checks only that many segments, drawn by `seed`.
    """
    from meshlod_tasks.checking.verification import Request
    from meshlod_tasks.checking.verification import verify as run
    from meshlod_tasks.planning.objects import Handed

    if sample is not None and sample < 1:
        raise ConfigError(f"sample must be at least 1, not {sample}")
    overrides, handed = _split(sources, dataset, settings)
    given = {key: value for key, value in overrides.items() if value is not None}
    path = None if config is None else os.fspath(config)
    return run(Request(None, path, given, sample, seed, origin, Handed(**handed)))


def execute(
    path: Location | None,
    overrides: dict[str, Any],
    client: "Client | None" = None,
    finalizing: bool = False,
    check: Callable[["BuildConfig"], None] = lambda config: None,
    handed: dict[str, Any] | None = None,
) -> tuple["BuildConfig", BuildReport]:
    """`check` may refuse the config before any work. `handed` holds the members of a `Handed`."""
    dry = bool(overrides.get("dry_run"))
    with LocalCluster() as local:
        is_update = os.path.exists(f"{overrides.get('output')}/.meshlod")  # It may need no workers.
        if client is None and not (dry or is_update or overrides.get("scheduler")):
            local.prepare()
        # Imported only now, so that the workers' imports run beside ours.
        from meshlod.config.keys import load_config
        from meshlod_tasks.planning.objects import Handed
        from meshlod_tasks.running.run import run

        config = load_config(None if path is None else os.fspath(path), overrides)
        check(config)
        return config, run(config, Handed(**(handed or {})), local, client, finalizing)


def _split(
    sources: Any, output: Location | None, settings: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The config's keys, and apart from them the objects that no config can hold."""
    overrides, handed = {"output": output, **settings}, {}
    if hasattr(overrides.get("table"), "columns"):
        handed["table"] = overrides.pop("table")
    if not isinstance(overrides.get("mapping"), str | os.PathLike | None):
        handed["mapping"] = overrides.pop("mapping")
    if isinstance(sources, Mapping):
        handed["meshes"] = sources.items()
    elif getattr(getattr(sources, "dtype", None), "kind", "O") in "biufc":
        handed["array"] = sources
    elif hasattr(sources, "vertices"):
        raise ConfigError("a mesh needs an id or a name: pass {1: mesh}")
    elif isinstance(sources, Iterable) and not isinstance(sources, str | bytes):
        rest = iter(sources)
        first = list(itertools.islice(rest, 1))
        if first and not isinstance(first[0], str | os.PathLike | int):
            handed["meshes"] = itertools.chain(first, rest)
        else:
            sources = [*first, *rest]
    return {"sources": [] if handed.keys() - {"table", "mapping"} else sources, **overrides}, handed
