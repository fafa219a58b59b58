"""The one way that hot loops are compiled.

Numba compiles a helper once for each combination of argument types. In the loops, `+ 0` widens a 32-bit
value, which `int()` and `float()` do not, so that one version serves.
"""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: fused and reordered arithmetic would make the output depend on the processor.
_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile on first call, and keep the result on disk."""
    try:
        return cast(Function, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        scratch = tempfile.mkdtemp(prefix="meshlod-numba-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        vars(numba.config)["CACHE_DIR"] = scratch
        return cast(Function, numba.njit(cache=True, **_SETTINGS)(function))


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
