"""The fresh interpreter that starts, replaces and ends the local workers.

It imports and loads kernels once, while the client plans, and then copies itself for each worker. It never
opens a store, so workers inherit no connection, lock or thread from anyone. Each line on its stdin holds
a scheduler's address and a number of workers, or `WARM` and functions to call first. When stdin closes,
the client is gone and so are they.
"""

import contextlib
import gc
import importlib
import logging
import multiprocessing
import os
import pkgutil
import queue
import shutil
import signal
import sys
import threading
import warnings
from multiprocessing.connection import wait
from typing import Any

from meshlod_tasks.clusters.tuning import LOCAL_DASK_SETTINGS, WARM, WithoutHttp, without_numba_probes

_FAILED_STARTS = 3
_NEVER_STARTED = 3
"""The exit status of a worker that could not start."""


def supervise(scratch: str) -> None:
    workers: list[Any] = []
    orders: queue.SimpleQueue[list[str]] = queue.SimpleQueue()
    changing = threading.Lock()

    def end(status: int) -> None:
        with changing:
            for worker in workers:
                worker.kill()
            for worker in workers:
                worker.join()
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(status)

    def listen() -> None:
        # Unbuffered: a copy of this process must not inherit a held buffer lock.
        with open(0, "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                orders.put(line.decode().split())
        end(0)

    threading.Thread(target=listen, daemon=True).start()
    gc.disable()
    _load()
    while (order := orders.get())[0] == WARM:
        with without_numba_probes():
            for step in order[1:]:
                pkgutil.resolve_name(step)()
    gc.freeze()
    gc.enable()
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
    address, count, failed_starts = order[0], int(order[1]), 0
    while failed_starts < _FAILED_STARTS * count:
        with changing:
            failed_starts += sum(worker.exitcode == _NEVER_STARTED for worker in workers)
            workers[:] = [worker for worker in workers if worker.is_alive()]
            while len(workers) < count:
                workers.append(context.Process(target=_work, args=(address, scratch)))
                workers[-1].start()
        wait([worker.sentinel for worker in workers], timeout=0.1)
        with contextlib.suppress(queue.Empty):
            if (order := orders.get_nowait())[0] != WARM:
                count = int(order[1])
    end(1)


def _load() -> None:
    import distributed  # noqa: F401

    from meshlod_tasks import work

    for module in pkgutil.iter_modules(work.__path__, f"{work.__name__}."):
        importlib.import_module(module.name)


def _work(address: str, scratch: str) -> None:
    import asyncio

    import dask
    from distributed import Worker

    class LocalWorker(WithoutHttp, Worker):
        pass

    def follow_supervisor() -> None:
        supervisor: Any = multiprocessing.parent_process()
        wait([supervisor.sentinel])
        os._exit(1)

    async def serve() -> None:
        try:
            worker = await LocalWorker(
                address, nthreads=1, host="127.0.0.1", memory_limit=0, local_directory=scratch
            )
        except Exception as error:
            print(f"A worker could not start: {error}", file=sys.stderr, flush=True)
            os._exit(_NEVER_STARTED)
        await worker.finished()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_supervisor, daemon=True).start()
    logging.disable(logging.CRITICAL)  # Errors travel to the client, which words them for the user.
    dask.config.set(LOCAL_DASK_SETTINGS)
    asyncio.run(serve())
