"""Bytes in, surfaces out."""

from meshlod.sources.discovery import discover
from meshlod.sources.model import Discovery, Properties, Segment, Source, Surface
from meshlod.sources.options import ReadOptions
from meshlod.sources.reading import NotASurface
from meshlod.sources.segments import (
    declared_triangles,
    default_unit,
    known_segments,
    list_segments,
    read_segments,
)

__all__ = [
    "Discovery",
    "NotASurface",
    "Properties",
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
