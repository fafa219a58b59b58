"""Bytes in, surfaces out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meshlod.sources.finding.discovery import discover
    from meshlod.sources.formats.reading import NotASurface
    from meshlod.sources.model import Discovery, Segment, Source, Surface
    from meshlod.sources.options import ReadOptions
    from meshlod.sources.segments.loading import (
        declared_triangles,
        default_unit,
        known_segments,
        list_segments,
        read_segments,
    )

__all__ = [
    "Discovery",
    "NotASurface",
    "ReadOptions",
    "Segment",
    "Source",
    "Surface",
    "declared_triangles",
    "default_unit",
    "discover",
    "known_segments",
    "list_segments",
    "read_segments",
]
_MODULES = ("options", "model", "formats.reading", "segments.loading", "finding.discovery")


def __getattr__(name: str) -> Any:
    # On demand, because the command line needs `options` long before it needs NumPy.
    if name in __all__:
        modules = (importlib.import_module(f"{__name__}.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
