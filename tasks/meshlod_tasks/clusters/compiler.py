"""One of the processes that compile side by side. Each line on its stdout is a word and some names."""

import gc
import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

from meshlod.compiled import kernels
from meshlod.compiled.shelf import BeingCompiled, shelf
from meshlod.errors import MeshlodError
from meshlod_tasks.clusters.tuning import without_numba_probes


def compile_steps(steps: list[str], claims: str) -> None:
    """Run those of the steps that no other process has claimed, by making a folder in `claims`."""
    # Compiling makes millions of lasting objects, and looking for garbage would take a sixth of its time.
    gc.disable()
    pipe = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # Whatever else prints must not reach the pipe.
    try:
        with without_numba_probes():
            _run(steps, claims, lambda *words: print(*words, file=pipe))
    except MeshlodError as error:
        sys.exit(str(error))
    os._exit(0)  # Freeing those objects takes a second.


def _run(steps: list[str], claims: str, say: Callable[..., None]) -> None:
    from numba.core import event

    def name(kernel: Any) -> str:
        return f"{kernel.__module__}.{kernel.__name__}"

    class Reporter(event.Listener):
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, _: Any) -> None:
            if fresh := {name(kernel) for kernel in kernels if kernel.signatures} - reported:
                say("ready", *fresh)
                reported.update(fresh)

    reported: set[str] = set()
    functions = [pkgutil.resolve_name(step) for step in steps]
    say("kernel", *map(name, kernels))
    event.register("numba:compile", Reporter())
    put_off = []
    shelf.patient = False
    for number, function in enumerate(functions):
        try:
            os.mkdir(os.path.join(claims, str(number)))
        except FileExistsError:
            continue
        try:
            function()
        except BeingCompiled:
            put_off.append(function)
    shelf.patient = True
    for function in put_off:
        function()
    say("file", *shelf.used)
