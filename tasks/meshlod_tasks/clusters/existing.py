"""A Dask scheduler that is already running: the caller's client, or an address."""

from typing import TYPE_CHECKING

from meshlod.errors import ClusterError, ConfigError
from meshlod_tasks.clusters.base import RemoteCluster

if TYPE_CHECKING:
    from distributed import Client

_WORKER_TIMEOUT = 300
_CONNECT_TIMEOUT = 15


class RunningCluster(RemoteCluster):
    """Leaves the scheduler, its workers and the caller's client as it found them."""

    def __init__(self, scheduler: "str | Client", timeout: float | None) -> None:
        super().__init__(timeout or _WORKER_TIMEOUT)
        self._scheduler = scheduler
        if not isinstance(scheduler, str) and getattr(scheduler, "asynchronous", True):
            raise ConfigError("client must be a synchronous dask.distributed.Client")

    def worker_memory(self) -> int | None:
        """The highest memory limit among the present workers. Dask enforces one only through a nanny."""
        client = self._client if isinstance(self._scheduler, str) else self._scheduler
        workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
        limits = [(worker["memory_limit"] or 0) if worker.get("nanny") else 0 for worker in workers]
        return max(limits) if limits and all(limits) else None

    def _connect(self) -> "Client":
        if not isinstance(self._scheduler, str):
            return self._scheduler
        self._configure_dask({"distributed.admin.large-graph-warning-threshold": "1GB"})
        from distributed import Client

        try:
            client = Client(
                self._scheduler, timeout=min(self._timeout, _CONNECT_TIMEOUT), set_as_default=False
            )
        except ValueError as error:
            raise ConfigError(f"scheduler must be like tcp://host:8786, found {self._scheduler!r}") from error
        except OSError as error:
            raise ClusterError(f"no Dask scheduler answers at {self._scheduler}") from error
        return self._own(client)

    def _advice(self) -> str:
        address = self._scheduler if isinstance(self._scheduler, str) else "ADDRESS"
        return f"Start some with `dask worker {address} --nthreads 1`, and read their logs if they stop."
