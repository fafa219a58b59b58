"""Settings for the workers and schedulers that meshlod starts itself."""

import contextlib
import json
import sys
from collections.abc import Iterator
from typing import Any

WARM = "warm"
"""The first word of an order to the supervisor to call some functions before it starts workers."""

# One process a core is the parallelism; a native pool in each would oversubscribe the machine.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)

# Our large arrays are short-lived, and a virtual machine can take seconds to find fresh huge pages for them.
SMALL_PAGES = {"NUMPY_MADVISE_HUGEPAGE": "0"}

# glibc would hand each freed array back to the system, and fault its pages in again for the next.
KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}

# The client alone answers Ctrl-C. Its import path goes last, so a user's files shadow nothing.
_BOOTSTRAP = """
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
import json, pkgutil, sys
function, arguments, path = json.loads(sys.argv[1])
sys.path += [entry for entry in path if entry not in sys.path]
pkgutil.resolve_name(function)(*arguments)
"""
_PROBED_BY_NUMBA = ("scipy.linalg.cython_blas", "cffi")

DASK_SETTINGS: dict[str, Any] = {
    # The dispatcher retries, with smaller tasks. Dask would feed the same task to one worker after another.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}

LOCAL_DASK_SETTINGS: dict[str, Any] = {
    **DASK_SETTINGS,
    # A local worker's death closes its socket. Silence only means a long native call or a suspended laptop.
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.timeouts.connect": "60s",
    "distributed.comm.timeouts.tcp": "600s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.diagnostics.nvml": False,
}


def python_calling(function: str, *arguments: object) -> list[str]:
    """The command for a fresh interpreter that calls `module:function`."""
    path = [str(entry) for entry in sys.path if entry]
    return [sys.executable, "-P", "-c", _BOOTSTRAP, json.dumps([function, arguments, path])]


@contextlib.contextmanager
def without_numba_probes() -> Iterator[None]:
    """Hide modules that numba spends a quarter of a second importing, and that our kernels do not need."""
    modules: dict[str, Any] = sys.modules
    absent = [name for name in _PROBED_BY_NUMBA if name not in modules]
    modules.update(dict.fromkeys(absent))
    try:
        yield
    finally:
        for name in absent:
            del modules[name]


class WithoutHttp:
    """Mixed into a Dask server, which otherwise opens an HTTP port even with no dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass
