"""Compile hot loops with numba, and keep the machine code on disk between runs.

Numba compiles a helper once for each combination of argument types. In the loops, `+ 0` widens a 32-bit
value, which `int()` and `float()` do not, so that one version serves.
"""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: fused and reordered arithmetic would make the output depend on the processor.
_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_INSTALL = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(rb"^(?:from (meshlod[\w.]*) import (\([^)]*\)|.*)|import (meshlod[\w.]*))", re.M)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def compiled(function: Function) -> Function:
    """Compile on first call, and keep the result on disk."""
    dispatcher = numba.njit(**_SETTINGS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that allocates nothing and that only compiled functions call; they cache it."""
    # Without the runtime, array arguments are not reference-counted, which costs more than a small helper.
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
        "forceinline": True,
        **_SETTINGS,
    }
    return cast(Function, numba.njit(**options)(function))


class _Cache(caching.NullCache):
    """One checksummed file for each loop, version of its sources, signature and processor.

    Numba's own cache watches only the file that defines a loop, so it would run old code after a helper
    in another file has changed. It also keeps an index that writers on different machines overwrite, and
    it raises when a file is damaged or the disk is full. Here each of those costs one compilation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._loop = f"{function.__module__}.{function.__name__}"
        # Read now, so that it describes the code that was imported and not a later edit.
        self._version = _sources_digest(self._source)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Enough to run stored code. Numba's own cache loads the whole compiler here, in 0.4 s.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in self._folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        payload, name = serialize.dumps(cres._reduce()), self._file_name(sig, cres.codegen)
        for folder in self._folders():
            partial = folder / f"{name}.{os.urandom(8).hex()}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(folder / name)
            except OSError:
                with suppress(OSError):
                    partial.unlink()
            else:
                self._remove_other_versions(folder)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = (
            sys.implementation.cache_tag,
            numba.__version__,
            np.__version__,
            os.environ.get("NUMBA_BOUNDSCHECK"),
        )
        variant = repr((str(signature), codegen.magic_tuple(), tools))
        return f"{self._loop}-{self._version}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.loop"

    def _folders(self) -> Iterator[Path]:
        """In order of preference: a later one serves where an earlier one is read-only or full."""
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            yield Path(chosen, "meshlod")
            return
        yield self._source.parent / "__pycache__"
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "meshlod")

    def _remove_other_versions(self, folder: Path) -> None:
        """Only beside the source: the other folders may also serve other installs of meshlod."""
        if folder.parent == self._source.parent:
            with suppress(OSError):
                for path in folder.glob(f"{self._loop}-*.loop"):
                    if self._version not in path.name:
                        path.unlink()


@cache
def _sources_digest(source: Path) -> str:
    """A hash of every file whose code or constants can end up in the loops that `source` defines."""
    digests: dict[Path, bytes] = {}
    waiting = [source]
    while waiting:
        if (path := waiting.pop()) not in digests:
            digests[path], imported = _scan(path)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:16]


@cache
def _scan(path: Path) -> tuple[bytes, list[Path]]:
    """A file's hash, and the files of the meshlod modules that it imports."""
    try:
        code = path.read_bytes()
    except OSError:  # Installed without its source, so nothing can vouch for a stored loop.
        return os.urandom(_CHECKSUM_BYTES), []
    modules = []
    for package, names, module in _OWN_IMPORT.findall(code):
        modules += [module or package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    stems = [_INSTALL.joinpath(*module.decode().split(".")) for module in modules]
    files = [file for stem in stems for file in (f"{stem}.py", f"{stem}/__init__.py") if os.path.isfile(file)]
    return hashlib.sha256(code).digest(), list(map(Path, files))
