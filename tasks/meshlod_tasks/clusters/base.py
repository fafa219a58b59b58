"""What the dispatcher needs of any cluster."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from meshlod.errors import ClusterError
from meshlod_tasks.terminal.text import duration

if TYPE_CHECKING:
    from distributed import Client

_RECOUNT_SECONDS = 0.5


class Cluster(ABC):
    """Nothing is started or connected to until `client` is first called."""

    def __init__(self) -> None:
        self.note: Callable[[str], None] = lambda text: None
        """Tells the user what is being waited for."""
        self._exits = ExitStack()

    @abstractmethod
    def client(self, useful: int) -> "Client":
        """Ask for workers, but for no more than `useful`. Does not wait for them."""

    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run now. Raises ClusterError once there is no hope of any."""

    @abstractmethod
    def size(self) -> int:
        """How many tasks are expected to run at once when all workers are there."""

    @abstractmethod
    def window(self) -> int:
        """How many unfinished tasks may be submitted to the scheduler at once."""

    def worker_memory(self) -> int | None:
        """The bytes beyond which Dask stops a worker; None if there is no such limit, or it is not known."""
        return None

    def expired(self, worker: str) -> bool | None:
        """Whether the worker at this address was lost to its job's walltime; None if not yet known."""
        return False

    def progressed(self) -> None:  # noqa: B027
        """Called when a task finishes or is blamed for a worker's death, so the run is not standing still."""

    def close(self) -> None:
        self._exits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _own(self, client: "Client") -> "Client":
        """Take charge of a client that this cluster made."""
        self._exits.callback(client.close)
        # When a worker dies holding a result, Dask leaves an exception unread, and asyncio would print it.
        loop: Any = client.loop
        loop.asyncio_loop.set_exception_handler(lambda loop, context: None)
        return client

    def _configure_dask(self, settings: dict[str, Any]) -> None:
        """Apply Dask settings until this cluster closes, and quiet Dask's log, which repeats our errors."""
        import dask
        import distributed  # noqa: F401  (sets its log levels when imported)

        self._exits.enter_context(dask.config.set(settings))
        for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
            logger = logging.getLogger(name)
            self._exits.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)


class RemoteCluster(Cluster):
    """Workers that someone else starts, and that may never come."""

    def __init__(self, timeout: float) -> None:
        super().__init__()
        self._timeout = timeout
        self._client: Client | None = None
        self._threads = self._most_threads = 0
        self._counted = self._last_seen = 0.0

    @abstractmethod
    def _connect(self) -> "Client": ...

    @abstractmethod
    def _advice(self) -> str:
        """Where to look when there are no workers."""

    def client(self, useful: int) -> "Client":
        if self._client is None:
            self._client = self._connect()
            self._last_seen = time.monotonic()
            if not self.threads():
                self.note(f"Waiting up to {duration(self._timeout)} for the first worker.")
        return self._client

    def threads(self) -> int:
        now = time.monotonic()
        if self._client is None or now < self._counted + _RECOUNT_SECONDS:
            return self._threads
        try:
            self._threads = sum(self._client.nthreads(callback_timeout=self._timeout).values())
        except Exception as error:  # Dask has no one class for a closed client or connection.
            raise ClusterError(f"lost the Dask scheduler: {error or type(error).__name__}") from error
        self._counted, self._most_threads = now, max(self._most_threads, self._threads)
        if self._threads:
            self._last_seen = now
        elif now > self._last_seen + self._timeout:
            what = (
                "all workers disappeared, and none came back" if self._most_threads else "no worker arrived"
            )
            raise ClusterError(f"{what} within {duration(self._timeout)} (worker_timeout). {self._advice()}")
        return self._threads

    def size(self) -> int:
        return self.threads() or 2

    def window(self) -> int:
        # The surplus hides the network's latency, and makes an adaptive cluster grow.
        return 2 * self.threads() + 1
