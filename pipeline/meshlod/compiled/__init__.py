"""Compile hot loops with numba, and keep the machine code on disk between runs.

Numba compiles a helper once for each combination of argument types. In the loops, `+ 0` widens a 32-bit
value, which `int()` and `float()` do not, so that one version serves.

Numba is imported only when a loop is declared, so that a client can ask what is stored without it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from meshlod.compiled.versions import HELPER_OPTIONS, KERNEL_OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])

kernels: list[Any] = []
"""Numba's dispatcher for each `compiled` function of the modules that have been imported."""


def compiled(function: Function) -> Function:
    """Compile on first call, and keep the result on disk. A step of some `warm.py` must call it."""
    import numba

    kernel = numba.njit(**KERNEL_OPTIONS)(function)
    try:
        from meshlod.compiled.cache import keep_on_shelf

        keep_on_shelf(kernel)
    except (ImportError, AttributeError):  # This numba lacks the private parts that our cache needs.
        try:
            kernel = numba.njit(cache=True, **KERNEL_OPTIONS)(function)
        except RuntimeError:  # It has nowhere to write.
            kernel = numba.njit(**KERNEL_OPTIONS)(function)
    kernels.append(kernel)
    return cast(Function, kernel)


def helper(function: Function) -> Function:
    """Compile a function that allocates nothing and that only compiled functions call; they cache it."""
    import numba

    return cast(Function, numba.njit(**HELPER_OPTIONS)(function))
