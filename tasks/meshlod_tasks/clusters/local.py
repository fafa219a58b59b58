"""Worker processes on this machine, around an in-process scheduler on loopback."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from meshlod.compiled.shelf import SPARE_VARIABLE, CodeShelf, shelf
from meshlod.compiled.versions import compiling_for, processors
from meshlod.errors import ClusterError
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.kernels import Watcher, noting_tenths, steps_of, stored_code
from meshlod_tasks.clusters.tuning import (
    KEEP_FREED_MEMORY,
    LOCAL_DASK_SETTINGS,
    ONE_THREAD,
    SMALL_PAGES,
    WARM,
    WithoutHttp,
    python_calling,
)

if TYPE_CHECKING:
    from distributed import Client

_WORKER_MEMORY = 400_000_000


def machine_memory() -> int:
    """Bytes that this process may use, within any container's or batch job's limit."""
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


def usable_cores() -> int:
    """Those that this process may use, and that its memory can keep busy."""
    from dask.system import CPU_COUNT

    return max(1, min(CPU_COUNT, machine_memory() // _WORKER_MEMORY))


class LocalCluster(Cluster):
    def __init__(self, workers: int | None = None) -> None:
        """`workers` defaults to the usable cores."""
        super().__init__()
        self.workers = workers
        self._supervisor: subprocess.Popen[bytes] | None = None
        self._client: Client | None = None
        self._scheduler: Any = None
        self._scratch = ""
        self._asked = 0

    def prepare(self) -> None:
        """Begin the workers' imports now, beside whatever the caller does next. Starts no worker."""
        if self._supervisor:
            return
        try:
            self._scratch = tempfile.mkdtemp(prefix="meshlod-")
            tuning = {**SMALL_PAGES, **KEEP_FREED_MEMORY, **compiling_for(processors()[0])}
            self._supervisor = subprocess.Popen(
                python_calling("meshlod_tasks.clusters.supervisor:supervise", self._scratch),
                stdin=subprocess.PIPE,
                stdout=2,
                bufsize=0,
                env={
                    **tuning,
                    **os.environ,
                    **ONE_THREAD,
                    "TMPDIR": self._scratch,
                    SPARE_VARIABLE: self._scratch,
                },
            )
        except OSError as error:
            raise ClusterError(f"cannot start local workers: {error}") from None

    def compile(self, groups: Sequence[str], watch: Watcher | None = None) -> None:
        """As `need`, for kernels that this process will call itself. Starts no supervisor."""
        with tempfile.TemporaryDirectory(prefix="meshlod-") as spare:
            self._compile_missing(list(groups), processors(), spare, watch or noting_tenths(self.note))
            for group in groups:
                shelf.received |= stored_code(group, processors(), CodeShelf(spare)) or {}

    def client(self, useful: int) -> "Client":
        self.prepare()
        if self._client is None:
            self._client = self._start_scheduler()
        if (count := min(self.size(), useful)) > self._asked:
            self._asked = count
            self._order(f"{self._scheduler.address} {count}")
        return self._client

    def threads(self) -> int:
        if self._supervisor and (status := self._supervisor.poll()) is not None:
            raise ClusterError(f"the local workers ended and cannot be restarted (exit status {status})")
        return len(self._scheduler.workers) if self._scheduler else 0

    def size(self) -> int:
        if self.workers is None:
            self.workers = usable_cores()
        return self.workers

    def window(self) -> int:
        # With none queued behind another, no worker idles at the end while a second has two tasks.
        return max(self.threads(), 1)

    def close(self) -> None:
        supervisor, self._supervisor = self._supervisor, None
        if supervisor and supervisor.stdin:
            supervisor.stdin.close()
            try:
                supervisor.wait(timeout=10)
            except subprocess.TimeoutExpired:
                supervisor.kill()
                supervisor.wait()
            shutil.rmtree(self._scratch, ignore_errors=True)
        super().close()

    def _provide(self, groups: list[str], watch: Watcher) -> None:
        self.prepare()
        self._compile_missing(groups, processors(), self._scratch, watch)
        self._order(" ".join([WARM, *steps_of(groups)]))

    def _compilers(self) -> int:
        return self.size()

    def _order(self, line: str) -> None:
        assert self._supervisor and self._supervisor.stdin
        with contextlib.suppress(BrokenPipeError):  # `threads` reports it
            self._supervisor.stdin.write(f"{line}\n".encode())

    def _start_scheduler(self) -> "Client":
        self._configure_dask(LOCAL_DASK_SETTINGS)
        from distributed import Client, Scheduler, SpecCluster

        class LocalScheduler(WithoutHttp, Scheduler):
            pass

        options = {"host": "127.0.0.1", "port": 0, "dashboard": False}
        cluster = self._exits.enter_context(
            SpecCluster(scheduler={"cls": LocalScheduler, "options": options})
        )
        self._scheduler = cluster.scheduler
        client = Client(cluster, set_as_default=False)
        return self._own(client)
