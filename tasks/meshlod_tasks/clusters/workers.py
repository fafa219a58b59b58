"""The workers of one run, as its stages use them."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

from meshlod.errors import ClusterError, ConfigError
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.local import LocalCluster, machine_memory
from meshlod_tasks.clusters.task import Task
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.terminal.text import byte_size

Result = TypeVar("Result")

SHARED_MEMORY, IDLE_WORKER_MEMORY = 215_000_000, 25_000_000
"""What a local run needs before any task: the client with the code that all workers share, and each one."""
_FEW_ROWS, _FEWEST_ROWS = 2_000_000, 50_000
"""Tables of so many rows in all take the client less time than workers take to start, and than a
local worker takes to answer."""


class Workers:
    """Nothing is imported or started until it is needed, so a run with nothing to do is quick."""

    def __init__(
        self, cluster: Cluster, progress: Progress, allowed_memory: int | None = None, here: bool = True
    ) -> None:
        """`here` is false in a dry run that uses local workers in place of a cluster's."""
        self._local = cluster if here and isinstance(cluster, LocalCluster) else None
        self.cluster, self.progress, self._allowed_memory = cluster, progress, allowed_memory
        self.started = False
        cluster.note = progress.note

    @cached_property
    def memory(self) -> int | None:
        """The bytes that tasks may need together here, or each on a cluster. None if nobody knows."""
        if not self._local:
            return self._allowed_memory or self.cluster.worker_memory()
        if not self._allowed_memory:
            return machine_memory()
        return max(self._allowed_memory - SHARED_MEMORY - IDLE_WORKER_MEMORY * self.cluster.size(), 1)

    def fit_memory(self, least: int, usual: int) -> None:
        """Start no more workers than can each have `usual` bytes. Refuse if one cannot have `least`."""
        overhead = SHARED_MEMORY + IDLE_WORKER_MEMORY if self._local else 0
        if not self._allowed_memory:
            return
        if self._allowed_memory < overhead + least:
            raise ConfigError(
                f"memory allows {byte_size(self._allowed_memory)}, and this run needs at least "
                f"{byte_size(overhead + least)}"
            )
        if self._local:
            room = max((self._allowed_memory - SHARED_MEMORY) // (IDLE_WORKER_MEMORY + usual), 1)
            if room < self.cluster.size():
                self.progress.note(f"Using {room} of {self.cluster.size()} workers, to stay within --memory.")
                self._local.workers = room

    def need(self, groups: Iterable[str]) -> None:
        """Have these groups of kernels compiled, if they are not yet."""
        shown = [-1]

        def watch(ready: int, total: int) -> None:
            if shown[0] < 0:
                self.progress.begin("compile", total, "kernels")
            self.progress.advance(ready - max(shown[0], 0))
            shown[0] = ready
            self.progress.tick()

        try:
            self.cluster.need(groups, watch)
        finally:
            self.progress.end()

    @contextlib.contextmanager
    def stage(
        self, name: str, count: int, noun: str, work: int | None = None, groups: int = 0
    ) -> Iterator[Dispatcher]:
        self.started = True
        self.progress.begin(name, count, noun, work, groups)
        try:
            yield self._dispatcher
        finally:
            self.progress.end()

    def each(
        self,
        stage: str,
        calls: Iterable[Callable[[], Result]],
        count: int,
        done: Callable[[int, Result], None],
        noun: str = "tasks",
        rows: int | None = None,
    ) -> None:
        """`done` gets each call's number and result, in no set order. `rows` is how many rows of tables the
        calls read in all, if that is all that they do."""
        if not count or (rows is not None and rows <= _FEW_ROWS and not self.started):
            for number, call in enumerate(calls):
                done(number, call())
            return

        def received(number: int, result: Result) -> None:
            done(number, result)
            self.progress.advance(1)

        def fatal() -> None:
            raise ClusterError(f"workers keep dying in the stage {stage}; lack of memory is the usual cause")

        with self.stage(stage, count, noun) as dispatcher:
            if self._local and rows is not None and rows <= _FEWEST_ROWS:
                for number, call in enumerate(calls):
                    received(number, call())
            else:
                tasks = (Task(stage, call, partial(received, n), fatal) for n, call in enumerate(calls))
                dispatcher.run(tasks, count)

    def spread(
        self, stage: str, calls: Sequence[Callable[[], Result]], noun: str = "tasks", rows: int | None = None
    ) -> list[Result]:
        """As `each`, with the results in order."""
        results: list[Any] = [None] * len(calls)
        self.each(stage, calls, len(calls), results.__setitem__, noun, rows)
        return results

    def everywhere(self, call: Callable[[], None]) -> None:
        """Call this on each worker that has been started. It must not matter if one is missed."""
        if self.started:
            with contextlib.suppress(Exception):  # Dask has no one class for a lost worker.
                self.cluster.client(1).run(call, on_error="ignore")

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self.cluster, self.progress.tick, self.memory if self._local else None)
