"""All that decides a kernel's machine code: its sources, numba's options and the processor."""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

# No fastmath: fused and reordered arithmetic would make the output depend on the processor.
KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without the runtime, array arguments are not reference-counted, which costs more than a small helper.
HELPER_OPTIONS: dict[str, Any] = {
    **KERNEL_OPTIONS,
    "no_cpython_wrapper": True,
    "_nrt": False,
    "forceinline": True,
}

PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(rb"^(?:from (meshlod[\w.]*) import (\([^)]*\)|.*)|import (meshlod[\w.]*))", re.M)
_V3_FLAGS = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}


@cache
def processors() -> tuple[str, ...]:
    """LLVM's names for the families whose code runs here. The first is fastest, and the last suits all."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ("generic",)
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        if _V3_FLAGS.issubset(next((line for line in lines if line.startswith("flags")), "").split()):
            return ("x86-64-v3", "x86-64-v2")
    return ("x86-64-v2",)


def compiling_for(processor: str) -> dict[str, str]:
    """The environment in which numba makes code for one of `processors`."""
    return {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}


def variant(*particulars: object) -> str:
    """A hash of these particulars, and of what all kernels of this process have in common."""
    system = sys.implementation.cache_tag, sys.platform, platform.machine()
    common = system, KERNEL_OPTIONS, HELPER_OPTIONS, os.environ.get("NUMBA_BOUNDSCHECK")
    return hashlib.sha256(repr((common, particulars)).encode()).hexdigest()[:16]


def source_of(module: str) -> Path | None:
    stem = PACKAGE.parent.joinpath(*module.split("."))
    return next((Path(file) for file in (f"{stem}.py", f"{stem}/__init__.py") if os.path.isfile(file)), None)


@cache
def sources_digest(source: Path) -> str:
    """A hash of every file whose code or constants can end up in the kernels that `source` reaches."""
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
    except OSError:  # Installed without its source, so nothing can vouch for a stored kernel.
        return os.urandom(32), []
    modules = []
    for package, names, module in _OWN_IMPORT.findall(code):
        if not (module or package).startswith(b"meshlod.compiled"):  # `variant` has its share.
            modules += [module or package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    files = (source_of(module.decode()) for module in modules)
    return hashlib.sha256(code).digest(), [file for file in files if file]
