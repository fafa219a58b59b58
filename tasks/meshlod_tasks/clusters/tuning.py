"""Settings for the workers and schedulers that meshlod starts itself."""

from typing import Any

COMPILING = "compiling"
"""A file that the local workers' supervisor makes in its scratch folder when it finds no compiled code."""
WARM = "warm"
"""The first word of an order to the supervisor to call a function before it starts workers."""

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


class WithoutHttp:
    """Mixed into a Dask server, which otherwise opens an HTTP port even with no dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass
