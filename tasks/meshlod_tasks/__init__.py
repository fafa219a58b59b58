"""Run meshlod builds, on this machine or on a cluster."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meshlod_tasks.api import build, finalize, verify
    from meshlod_tasks.report.model import BuildReport

__all__ = ["BuildReport", "build", "finalize", "verify"]


def __getattr__(name: str) -> Any:
    # On demand, because the command line and every worker import this package too.
    if name in __all__:
        return getattr(importlib.import_module("meshlod_tasks.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
