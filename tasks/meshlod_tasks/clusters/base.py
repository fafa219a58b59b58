"""What the dispatcher needs of any cluster."""

import logging
import os
import tempfile
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Self

from meshlod.compiled.shelf import CodeShelf
from meshlod.compiled.versions import processors
from meshlod.errors import ClusterError
from meshlod_tasks.clusters import kernels
from meshlod_tasks.terminal.text import duration

if TYPE_CHECKING:
    from distributed import Client

_RECOUNT_SECONDS = 0.5
_COMPILERS_ON_A_LOGIN_NODE = 4


class Cluster(ABC):
    """Nothing is started or connected to until `client` is first called."""

    def __init__(self) -> None:
        self.note: Callable[[str], None] = lambda text: None
        """Tells the user what is being waited for."""
        self._exits = ExitStack()
        self._needed: set[str] = set()

    def need(self, groups: Iterable[str], watch: kernels.Watcher | None = None) -> None:
        """Say which of `kernels.GROUPS` the tasks will call. Any that are not stored are compiled now, once.

        Groups that are named in one call are compiled side by side. Best called before `client`.
        """
        fresh = set(groups) - self._needed
        if fresh:
            in_order = sorted(fresh, key=list(kernels.GROUPS).index)
            self._provide(in_order, watch or kernels.noting_tenths(self.note))
            self._needed |= fresh

    @abstractmethod
    def _provide(self, groups: list[str], watch: kernels.Watcher) -> None:
        """See to it that no worker has to compile these."""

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

    def _compilers(self) -> int:
        """How many processes may compile on this machine."""
        return min(os.cpu_count() or 1, _COMPILERS_ON_A_LOGIN_NODE)

    def _compile_missing(
        self, groups: list[str], suitable: Sequence[str], spare: str, watch: kernels.Watcher
    ) -> None:
        """For the first of the `suitable` processors, unless there is code for any of them."""
        shelf = CodeShelf(spare)
        if missing := [group for group in groups if kernels.stored_code(group, suitable, shelf) is None]:
            self.note(f"Compiling the code for {kernels.purposes(missing)}. Later runs skip this.")
            kernels.compile_groups(missing, suitable[0], self._compilers(), spare, watch)
            if any(kernels.stored_code(group, suitable, CodeShelf()) is None for group in missing):
                self.note("The compiled code could not be kept. Set NUMBA_CACHE_DIR to a writable folder.")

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
        self._unsent: dict[str, bytes] = {}

    @abstractmethod
    def _connect(self) -> "Client": ...

    @abstractmethod
    def _advice(self) -> str:
        """Where to look when there are no workers."""

    def client(self, useful: int) -> "Client":
        if self._client is None:
            self._client = self._connect()
            self._last_seen = time.monotonic()
            self._send_code()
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

    def _provide(self, groups: list[str], watch: kernels.Watcher) -> None:
        """Compile here, for any processor, so that no paid node waits and none needs a shared folder."""
        # A local worker compiles a reader when it meets such a file. Here every node would.
        groups, any_processor = list(dict.fromkeys([*groups, "readers"])), processors()[-1:]
        with tempfile.TemporaryDirectory(prefix="meshlod-") as spare:
            self._compile_missing(groups, any_processor, spare, watch)
            for group in groups:
                self._unsent |= kernels.stored_code(group, any_processor, CodeShelf(spare)) or {}
        self._send_code()

    def _send_code(self) -> None:
        """To the workers that are there, and through the scheduler to all that come later."""
        if self._client is None or not self._unsent:
            return
        from meshlod_tasks.clusters.delivery import CodeDelivery

        client, name = self._client, f"meshlod-kernels-{uuid.uuid4().hex}"
        delivery, self._unsent = CodeDelivery(self._unsent), {}

        def withdraw() -> None:
            with suppress(Exception):
                client.unregister_worker_plugin(name)

        self._exits.callback(withdraw)
        # Dask has no one class for a lost scheduler or a worker without meshlod. Tasks report those.
        with suppress(Exception):
            client.register_plugin(delivery, name=name)
