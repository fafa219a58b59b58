"""One segment's levels of detail. `driver.py` is the algorithm."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meshlod.pyramid.driver import Pyramid, build_pyramid

__all__ = ["Pyramid", "build_pyramid"]


def __getattr__(name: str) -> Any:
    # On demand, because the command line needs `options` and should not wait for the compiler.
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}.driver"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
