"""Feed tasks to a cluster a few at a time, and find out which of them kills its worker."""

import asyncio
import concurrent.futures
import contextlib
import queue
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from meshlod.errors import ClusterError, MeshlodError
from meshlod.storage import notices
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.executor import DaskExecutor
from meshlod_tasks.clusters.relay import Relay, open_relay

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 0.1
_ARRIVAL_POLL_SECONDS = 0.01
"""How often to look for new workers until the first task ends."""
_SUBDIVISIONS = 8
_SUSPECT, _GUILTY = 2, 3
"""How many worker deaths make a task run with nothing beside it, and how many make it count as failed."""


@dataclass(eq=False)
class Task:
    name: str
    call: Callable[..., Any]
    """Runs on a worker. With `steers` it runs in a thread here instead, and is given an executor."""
    done: Callable[[Any], None]
    fatal: Callable[[], None]
    """Called instead of `done` once the task is known to kill workers."""
    split: Callable[[], list["Task"]] = list
    """Smaller tasks that do the same work, if there are any."""
    steers: bool = False
    slots: int = 1
    memory: int = 0
    deaths: int = 0


def subdivide(items: Sequence[Any]) -> list[Sequence[Any]]:
    """What to retry when a task over `items` dies; nothing if it cannot be divided."""
    step = -(-len(items) // _SUBDIVISIONS)
    return [items[start : start + step] for start in range(0, len(items), step)] if len(items) > 1 else []


class Dispatcher:
    def __init__(self, cluster: Cluster, tick: Callable[[], None], memory: int | None = None) -> None:
        """`tick` is called often while waiting. Tasks that run together stay within `memory`."""
        self.cluster, self._tick, self._memory = cluster, tick, memory
        self._urgent: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._lost: list[tuple[Task, str]] = []
        """Tasks whose workers have died, with those workers' addresses, until the cause is known."""
        self._running: dict[concurrent.futures.Future[Any], Task] = {}
        self._finished: queue.SimpleQueue[concurrent.futures.Future[Any]] = queue.SimpleQueue()
        self._stopped = threading.Event()
        self._slots = self._memory_used = 0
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
                    if not self._running and not self._lost:
                        return
                    with contextlib.suppress(queue.Empty):
                        self._settle(self._finished.get(timeout=patience))
                        patience = _POLL_SECONDS
                    self._tick()
        except BaseException:
            self._stopped.set()
            for future in self._running:
                future.cancel()
            raise

    def _fill(self, client: "Client", relay: Relay, draw: Callable[[], Task | None]) -> None:
        window = self.cluster.window()
        while self._slots < window and not self._alone:
            task = self._urgent.popleft() if self._urgent else draw()
            if task is None:
                if self._suspects and not self._running:
                    self._alone = True
                    self._start(client, relay, self._suspects.popleft())
                return
            if self._running and self._memory and self._memory_used + task.memory > self._memory:
                self._urgent.appendleft(task)
                return
            self._start(client, relay, task)

    def _start(self, client: "Client", relay: Relay, task: Task) -> None:
        if task.steers:
            future = _in_thread(DaskExecutor(client, self._stopped, relay).steer, task.call)
        else:
            loop: Any = client.loop
            future = asyncio.run_coroutine_threadsafe(_on_worker(client, relay, task), loop.asyncio_loop)
        self._running[future] = task
        self._slots += task.slots
        self._memory_used += task.memory
        future.add_done_callback(self._finished.put)

    def _settle(self, future: "concurrent.futures.Future[Any]") -> None:
        from distributed import KilledWorker

        task, self._alone = self._running.pop(future), False
        self._slots -= task.slots
        self._memory_used -= task.memory
        try:
            result = future.result()
        except KilledWorker as death:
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
                (self._suspects if task.deaths == _SUSPECT else self._urgent).extend(task.split() or [task])

    def _retry(self, task: Task) -> None:
        """Another task may have killed the worker, so a task fails only after a death while it ran alone."""
        task.deaths += 1
        self.cluster.progressed()
        if smaller := task.split():
            for subtask in smaller:
                subtask.deaths = 1
            self._urgent.extend(smaller)
        elif task.deaths == _GUILTY:
            task.fatal()
        else:
            (self._suspects if task.deaths == _SUSPECT else self._urgent).append(task)


def _key(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"


async def _on_worker(client: "Client", relay: Relay, task: Task) -> Any:
    future = client.submit(partial(relay.call_for_notes, task.call), key=_key(task.name))
    try:
        result, notes = await future
    finally:
        future.release()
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
