"""Run meshlod builds, on this machine or on a cluster, and show the results."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meshlod_tasks.api import build, finalize, verify
    from meshlod_tasks.report.model import BuildReport
    from meshlod_tasks.view.api import link, show, site

__all__ = ["BuildReport", "build", "finalize", "link", "show", "site", "verify"]

_SHOWING = ("link", "show", "site")


def __getattr__(name: str) -> Any:
    # On demand, because the command line and every worker import this package too.
    if name in __all__:
        return getattr(
            importlib.import_module("meshlod_tasks.view.api" if name in _SHOWING else "meshlod_tasks.api"),
            name,
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
