"""Submit a graph of tasks to Dask a few at a time, and find out which of them kills its worker.

The scheduler never sees more than the workers can soon run, so a graph may be of any size.
"""

import asyncio
import concurrent.futures
import contextlib
import queue
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from meshlod.errors import ClusterError, MeshlodError
from meshlod.storage import notices
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.executor import DaskExecutor
from meshlod_tasks.clusters.relay import Relay, open_relay
from meshlod_tasks.clusters.task import Task

if TYPE_CHECKING:
    from distributed import Client, Future

_POLL_SECONDS = 0.1
_ARRIVAL_POLL_SECONDS = 0.01
"""How often to look for new workers until the first task ends."""
_SUSPECT, _GUILTY = 2, 3
"""How many worker deaths make a task run with nothing beside it, and how many make it count as failed."""


class Dispatcher:
    def __init__(self, cluster: Cluster, tick: Callable[[], None], memory: int | None = None) -> None:
        """`tick` is called often while waiting. Tasks that run together stay within `memory`."""
        self.cluster, self._tick, self._memory = cluster, tick, memory
        self._urgent: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._blocked: list[Task] = []
        """Tasks that need others which Dask does not have yet."""
        self._lost: list[tuple[Task, str]] = []
        """Tasks whose workers have died, with those workers' addresses, until the cause is known."""
        self._running: dict[concurrent.futures.Future[Any], Task] = {}
        self._finished: queue.SimpleQueue[concurrent.futures.Future[Any]] = queue.SimpleQueue()
        self._stopped = threading.Event()
        self._alone = False

    def add(self, task: Task) -> None:
        """Run this before any task that `run` has yet to draw."""
        self._urgent.append(task)

    def run(self, tasks: Iterable[Task], useful: int) -> None:
        """Return when all are done. `tasks` is drawn lazily, and could keep `useful` workers busy."""
        client, waiting = self.cluster.client(useful), iter(tasks)
        patience = _ARRIVAL_POLL_SECONDS
        try:
            with open_relay(client) as relay:
                while True:
                    self._retry_lost()
                    self._fill(client, relay, lambda: next(waiting, None))
                    if not (self._running or self._lost or self._blocked):
                        return
                    with contextlib.suppress(queue.Empty):
                        self._settle(self._finished.get(timeout=patience))
                        patience = _POLL_SECONDS
                    self._tick()
        except BaseException:
            self._stopped.set()
            for future, task in self._running.items():
                future.cancel()
                if task.future:
                    task.future.release()
            raise

    def _fill(self, client: "Client", relay: Relay, draw: Callable[[], Task | None]) -> None:
        window = self.cluster.window()
        if unblocked := [task for task in self._blocked if _may_submit(task)]:
            self._blocked = [task for task in self._blocked if task not in unblocked]
            self._urgent.extendleft(unblocked)
        while not self._alone:
            active = [task for task in self._running.values() if task.can_run]
            if (task := self._urgent.popleft() if self._urgent else draw()) is None:
                if self._suspects and not self._running:
                    self._alone = True
                    self._start(client, relay, self._suspects.popleft())
                return
            full = sum(other.slots for other in active) >= window
            heavy = self._memory and sum(other.memory for other in (*active, task)) > self._memory
            if not _may_submit(task):
                self._blocked.append(task)
            elif task.can_run and (full or (active and heavy)):
                self._urgent.appendleft(task)
                return
            else:
                self._start(client, relay, task)

    def _start(self, client: "Client", relay: Relay, task: Task) -> None:
        if task.steers:
            future = _in_thread(DaskExecutor(client, self._stopped, relay).steer, task.call)
        else:
            needs, call = list(task.awaited()), task.call
            if task.needs is not None:
                call = partial(_with_results, call, [one for need in needs for one in need.results or ()])
            unfinished = [need.future for need in needs if need.results is None]
            key = f"{task.name}-{uuid.uuid4().hex}"
            task.future = client.submit(partial(_on_worker, relay, call), *unfinished, key=key)
            loop: Any = client.loop
            future = asyncio.run_coroutine_threadsafe(_result_of(task.future), loop.asyncio_loop)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def _settle(self, future: "concurrent.futures.Future[Any]") -> None:
        from distributed import KilledWorker

        task, self._alone = self._running.pop(future), False
        submitted, task.future = task.future, None
        if submitted:
            submitted.release()
        try:
            result = future.result()
        except KilledWorker as death:
            task.patient = True
            if submitted and task.needs and death.task != submitted.key:
                self._blocked.append(task)  # What it needs has died, and is run again.
            else:
                self._lost.append((task, death.last_worker.address))
        except MeshlodError:
            raise
        except (concurrent.futures.CancelledError, asyncio.CancelledError) as error:
            raise ClusterError("the Dask scheduler went away, or cancelled the build's tasks") from error
        except Exception as error:
            raise ClusterError(
                f"the cluster could not run a task: {type(error).__name__}: {error}"
            ) from error
        else:
            self.cluster.progressed()
            task.results = [result]
            task.done(result)

    def _retry_lost(self) -> None:
        """Run again the tasks whose workers died. One lost to a job's walltime is split, and not blamed."""
        lost, self._lost = self._lost, []
        for task, worker in lost:
            expired = self.cluster.expired(worker)
            if expired is None:
                self._lost.append((task, worker))
            elif not expired:
                self._retry(task)
            else:
                (self._suspects if task.deaths == _SUSPECT else self._urgent).extend(_split(task) or [task])

    def _retry(self, task: Task) -> None:
        """Another task may have killed the worker, so a task fails only after a death while it ran alone."""
        task.deaths += 1
        self.cluster.progressed()
        if smaller := _split(task):
            for subtask in smaller:
                subtask.deaths = 1
            self._urgent.extend(smaller)
        elif task.deaths == _GUILTY:
            task.results = []
            task.fatal()
        else:
            (self._suspects if task.deaths == _SUSPECT else self._urgent).append(task)


def _split(task: Task) -> list[Task]:
    task.parts = task.split()
    return task.parts


def _may_submit(task: Task) -> bool:
    if task.can_run:
        return task.may_start(True)
    known = all(need.future or need.results is not None for need in task.awaited())
    return known and not task.patient and task.may_start(False)


def _with_results(call: Callable[[list[Any]], Any], finished: list[Any], *awaited: Any) -> Any:
    return call([*finished, *awaited])


def _on_worker(
    relay: Relay, call: Callable[..., Any], *needed: tuple[Any, list[str]]
) -> tuple[Any, list[str]]:
    return relay.call_for_notes(partial(call, *(result for result, _ in needed)))


async def _result_of(future: "Future") -> Any:
    result, notes = await future
    for note in notes:
        notices.note(note)
    return result


def _in_thread(call: Callable[..., Any], *args: Any) -> "concurrent.futures.Future[Any]":
    """Run in a daemon thread. A pool's threads are joined at exit, which a dead cluster would block."""
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call(*args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
