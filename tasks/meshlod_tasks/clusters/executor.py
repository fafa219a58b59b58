"""Run the steps of one large mesh's pyramid on a Dask cluster, ahead of other tasks."""

import concurrent.futures
import threading
import uuid
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

from meshlod.pyramid.executor import Handle, Result, Summary, stage_of, unwrap
from meshlod_tasks.clusters.relay import Relay

if TYPE_CHECKING:
    from distributed import Client, Future


class _Timed:
    """A step's result on a worker. Not a tuple or dataclass, which Dask would search for tasks."""

    def __init__(self, value: Any, spent: dict[str, tuple[str, float]], serial_seconds: float) -> None:
        self.value = value
        self.spent = spent
        """By task key, the stage and seconds of this step and of every step that led to it."""
        self.serial_seconds = serial_seconds
        """The length of the longest chain of steps that ends with this one."""


class DaskExecutor:
    """The `SpreadExecutor` of `meshlod.pyramid.executor`."""

    def __init__(self, client: "Client", stopped: threading.Event, relay: Relay) -> None:
        self._client, self._stopped = client, stopped
        self._run = partial(relay.call, _run_timed)
        self._futures: weakref.WeakSet[Future] = weakref.WeakSet()
        self._counted: set[str] = set()
        self.seconds: dict[str, float] = {}
        self.serial_seconds = 0.0

    def start(self, step: Callable[..., Result], *args: Any, urgent: bool = True) -> Handle[Result]:
        return Handle(self._submit(step, [unwrap(argument) for argument in args], 1 + urgent))

    def fetch(self, handles: Sequence[Handle[Result]], view: Callable[[Result], Summary]) -> list[Summary]:
        results = self._client.gather([self._submit(view, [handle.take()], 3) for handle in handles])
        for result in results:
            self.serial_seconds = max(self.serial_seconds, result.serial_seconds)
            for key in result.spent.keys() - self._counted:
                stage, seconds = result.spent[key]
                self.seconds[stage] = self.seconds.get(stage, 0.0) + seconds
            self._counted.update(result.spent)
        return [result.value for result in results]

    def steer(self, call: Callable[["DaskExecutor"], Result]) -> Result:
        """Give this executor to `call`, and afterwards free all that it started."""
        try:
            return call(self)
        finally:
            # An error's traceback would keep them, and so the mesh's tiles on the workers.
            for future in list(self._futures):
                future.release()

    def _submit(self, function: Callable[..., Any], args: list[Any], priority: int) -> "Future":
        if self._stopped.is_set():
            raise concurrent.futures.CancelledError
        # Dask estimates a task's duration from those whose key begins with the same word.
        key = f"{getattr(function, '__name__', 'step')}-{uuid.uuid4().hex}"
        future = self._client.submit(
            self._run, function, key[-32:], self.serial_seconds, *args, key=key, priority=priority
        )
        self._futures.add(future)
        return future


def _run_timed(function: Callable[..., Any], key: str, serial_seconds: float, *args: Any) -> _Timed:
    """`serial_seconds` is the longest chain that the client had waited for when it started this step."""
    spent: dict[str, tuple[str, float]] = {}

    def value_of(argument: Any) -> Any:
        nonlocal serial_seconds
        if isinstance(argument, list):
            return [value_of(item) for item in argument]
        if not isinstance(argument, _Timed):
            return argument
        spent.update(argument.spent)
        serial_seconds = max(serial_seconds, argument.serial_seconds)
        return argument.value

    began = perf_counter()
    value = function(*map(value_of, args))
    seconds = perf_counter() - began
    if stage := stage_of(function):
        spent[key] = stage, seconds
    return _Timed(value, spent, serial_seconds + seconds)
