"""The groups of compiled kernels, and having those that a job needs compiled side by side.

A group is a module whose `warm_` functions, its steps, call each of its kernels on a tiny input. Once its
steps have run, a receipt lists the files of machine code, so that a client can check them without numba.
"""

import itertools
import json
import os
import re
import selectors
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

from meshlod.compiled.shelf import AHEAD, SPARE_VARIABLE, CodeShelf
from meshlod.compiled.versions import compiling_for, processors, source_of, sources_digest, variant
from meshlod.errors import ClusterError, ConfigError, StorageError
from meshlod_tasks.clusters.tuning import ONE_THREAD, SMALL_PAGES, python_calling

Watcher = Callable[[int, int], None]
"""Told several times a second how many kernels are ready, and of how many. Last of all the two are equal."""


class KernelGroup(NamedTuple):
    module: str
    purpose: str


GROUPS = {
    "compact": KernelGroup("meshlod.geometry.meshing.warm", "compact surfaces"),
    "smooth": KernelGroup("meshlod.geometry.meshing.smooth.warm", "smooth surfaces"),
    "meshes": KernelGroup("meshlod.pyramid.warm", "levels of detail"),
    "verify": KernelGroup("meshlod.verify.warm", "verifying"),
    "readers": KernelGroup("meshlod.sources.formats.warm", "reading files"),
}


def steps_of(groups: Iterable[str]) -> list[str]:
    """As `module:function`. Each group lists its costliest first, and those of all groups come first here."""
    steps = []
    for group in groups:
        names = re.findall(r"^def (warm_\w+)", _source(group).read_text(encoding="utf-8"), re.M)
        steps.append([f"{GROUPS[group].module}:{name}" for name in names])
    return [step for rank in itertools.zip_longest(*steps) for step in rank if step]


def stored_code(group: str, suitable: Sequence[str], shelf: CodeShelf) -> dict[str, bytes] | None:
    """The group's files by name, if they are all there and whole for one of these processors."""
    for processor in suitable:
        if (receipt := shelf.read(_receipt_name(group, processor))) is not None:
            files = {name: code for name in json.loads(receipt) if (code := shelf.read(name))}
            if len(files) == len(json.loads(receipt)):
                return files
    return None


def compile_groups(groups: Sequence[str], processor: str, processes: int, spare: str, watch: Watcher) -> None:
    """`spare` is a temporary folder, which takes the code if no lasting one can."""
    steps = steps_of(groups)
    environment = {**SMALL_PAGES, **os.environ, **ONE_THREAD, **compiling_for(processor)}
    with ExitStack() as stack:
        claims = stack.enter_context(tempfile.TemporaryDirectory(dir=spare))
        complaints = stack.enter_context(tempfile.TemporaryFile(dir=spare))
        compilers = []
        for _ in range(min(processes, len(steps))):
            compiler = subprocess.Popen(
                python_calling("meshlod_tasks.clusters.compiler:compile_steps", steps, claims),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=complaints,
                bufsize=0,
                env=environment | {SPARE_VARIABLE: spare},
            )
            compilers.append(stack.enter_context(compiler))
            stack.callback(compiler.kill)
        files, total = _follow([compiler.stdout for compiler in compilers if compiler.stdout], watch)
        if status := next(filter(None, (compiler.wait() for compiler in compilers)), 0):
            complaints.seek(0)
            cause = complaints.read().decode(errors="replace").strip() or f"exit status {status}"
            raise ClusterError(f"compiling failed: {cause[-2000:]}")
    for group in groups:
        CodeShelf(spare).write(_receipt_name(group, processor), json.dumps(sorted(files)).encode())
    watch(total, total)


def compile_ahead(processes: int, note: Callable[[str], None]) -> Path:
    """Compile every group for any processor of this kind. Gives the folder that holds the code."""
    shelf, any_processor = CodeShelf(), processors()[-1:]
    folder = shelf.write(AHEAD, b"")
    if missing := [group for group in GROUPS if stored_code(group, any_processor, shelf) is None]:
        if folder is None:
            tried = " or ".join(map(str, shelf.folders()))
            raise ConfigError(f"cannot write to {tried}. Set NUMBA_CACHE_DIR to a folder for the code.")
        note(f"Compiling the code for {purposes(missing)}.")
        with tempfile.TemporaryDirectory(prefix="meshlod-") as spare:
            compile_groups(missing, any_processor[0], processes, spare, noting_tenths(note))
    if any(stored_code(group, any_processor, shelf) is None for group in GROUPS):
        raise StorageError(f"the compiled code could not be kept in {folder}. Is its disk full?")
    # Code in a later folder, such as the home folder that a container leaves behind, moves up to this one.
    for name, found in list(shelf.used.items()):
        if folder and found != folder and found in shelf.folders()[shelf.folders().index(folder) :]:
            shelf.write(name, shelf.read(name) or b"")
    return next(found for name, found in shelf.used.items() if name != AHEAD)


def noting_tenths(note: Callable[[str], None]) -> Watcher:
    """A watcher that writes a line for each tenth of the way."""
    told = 0

    def watch(ready: int, total: int) -> None:
        nonlocal told
        if total and 10 * ready // total > told:
            told = 10 * ready // total
            note(f"{100 * ready // total:3d}%  {ready}/{total} kernels compiled")

    return watch


def purposes(groups: Iterable[str]) -> str:
    *others, last = (GROUPS[group].purpose for group in groups)
    return f"{', '.join(others)} and {last}" if others else last


def _follow(pipes: list[IO[bytes]], watch: Watcher) -> tuple[set[str], int]:
    """Read what the compilers say until they end. Gives the files used, and the count of kernels."""
    said: dict[str, set[str]] = {"kernel": set(), "ready": set(), "file": set()}
    with selectors.DefaultSelector() as selector:
        for pipe in pipes:
            selector.register(pipe, selectors.EVENT_READ, pipe)
        while selector.get_map():
            for key, _ in selector.select(0.2):
                if line := key.data.readline():
                    kind, *names = line.decode().split()
                    said[kind].update(names)
                else:
                    selector.unregister(key.data)
            if said["kernel"]:
                watch(min(len(said["ready"]), len(said["kernel"]) - 1), len(said["kernel"]))
    return said["file"], len(said["kernel"])


def _source(group: str) -> Path:
    if (source := source_of(GROUPS[group].module)) is None:
        raise ClusterError(f"the source of {GROUPS[group].module} is missing: install meshlod again")
    return source


def _receipt_name(group: str, processor: str) -> str:
    version = f"{sources_digest(_source(group))}-{variant(processor, _tool_versions())}"
    return f"{GROUPS[group].module}-{version}.receipt"


@cache
def _tool_versions() -> tuple[str, ...]:
    from importlib.metadata import version

    return version("numba"), version("numpy")
