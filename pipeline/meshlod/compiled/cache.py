"""Give numba our shelf in place of its own cache. This is the one module that uses its private parts.

Numba's own cache watches only the file that defines a kernel, so it would run old code after a helper in
another file has changed. It keeps an index that writers on different machines overwrite, serves only the
very processor that wrote it, and raises when a file is damaged or the disk is full.
"""

import pickle
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from meshlod.compiled.shelf import shelf
from meshlod.compiled.versions import processors, sources_digest, variant

# Looked up now, so that a numba without them is noticed before any kernel depends on them.
_reduce, _rebuild, _start_runtime = CompileResult._reduce, CompileResult._rebuild, rtsys.initialize


def keep_on_shelf(kernel: Any) -> None:
    """Raises AttributeError if numba's dispatchers are not as we know them."""
    if not isinstance(kernel._cache, NullCache):
        raise AttributeError("_cache")
    cache, compile_signature = _ShelfCache(kernel.py_func), kernel.compile

    def compile_and_end_turn(signature: Any) -> Any:
        try:
            return compile_signature(signature)
        except BaseException:
            cache.turn.close()
            raise

    kernel._cache, kernel.compile = cache, compile_and_end_turn


class _ShelfCache(NullCache):
    """One file for each kernel, version of its sources, signature and processor."""

    def __init__(self, function: Any) -> None:
        # Read now, so that it describes the code that was imported and not a later edit.
        sources = sources_digest(Path(function.__code__.co_filename))
        self._stem = f"{function.__module__}.{function.__name__}-{sources}"
        self.turn = ExitStack()
        """Held from a miss until the result is stored. Numba's own lock keeps other threads out meanwhile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Enough to run stored code. Numba's own cache loads the whole compiler here, in 0.4 s.
        _start_runtime(target_context)
        names = [self._name(sig, processor) for processor in _acceptable_processors()]
        if (payload := _first_stored(names)) is None:
            self.turn.enter_context(shelf.turn_to_compile(names[0]))
            if (payload := _first_stored(names)) is None:
                return None
            self.turn.close()
        return _rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        with self.turn:
            if not cres.library.has_dynamic_globals:  # Those are addresses of this process.
                shelf.write(self._name(sig, _own_processor()), dumps(_reduce(cres)))

    def _name(self, signature: Any, processor: tuple[str, str]) -> str:
        return f"{self._stem}-{variant(str(signature), processor, numba.__version__, np.__version__)}.loop"


def _first_stored(names: list[str]) -> bytes | None:
    return next(filter(None, map(shelf.read, names)), None)


def _acceptable_processors() -> list[tuple[str, str]]:
    """Its own comes first. A process that compiles for other machines must not make do with narrower code."""
    own, families = _own_processor(), [(processor, "") for processor in processors()]
    return families[families.index(own) :] if own in families else [own, *families]


def _own_processor() -> tuple[str, str]:
    """The name and features for which this process compiles."""
    name, features = cpu_target.target_context.codegen().magic_tuple()[1:]
    return name, features
