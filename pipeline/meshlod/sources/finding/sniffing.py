"""The format of a file whose name does not settle it, from its first bytes."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.fetch import head
from meshlod.sources.finding.listing import Listing
from meshlod.sources.formats.catalog import FORMATS, Format, format_of_content
from meshlod.sources.formats.names import plain_name, without_compression
from meshlod.sources.formats.opening import is_binary_stl
from meshlod.sources.volumes.unread import unread_volume
from meshlod.storage import Entry
from meshlod.storage.store import UNREADABLE

UNKNOWN = "not a known surface format"


def sniff(listing: Listing, entry: Entry) -> Format | str:
    """The format, or why there is none."""
    try:
        start = (
            head(listing.store, entry.name, entry.size) if entry.size or entry.stamp == UNREADABLE else b""
        )
    except InputError as error:
        return str(error)
    row = FORMATS["stl"] if is_binary_stl(start, entry.size) else format_of_content(start)
    if re.fullmatch("[0-9]{1,20}", name := plain_name(entry.name)):
        if (row is None or row.name == "mni") and _may_be_raw_fragment(start, entry):
            row = FORMATS["ngmesh"]
        # Its coordinates would be those of a lattice, which only `info` and the index can place.
        if row is FORMATS["ngmesh"] and listing.beside(entry.name, f"{name}.index"):
            return "part of a multi-resolution dataset whose info is missing"
    return row or unread_volume("", start) or UNKNOWN


def _may_be_raw_fragment(start: bytes, entry: Entry) -> bool:
    """It has no mark: a vertex count, then 12 bytes for each vertex and each triangle."""
    vertices = int.from_bytes(start[:4], "little")
    if entry.name != without_compression(entry.name):
        fits = len(start) >= 52 and 3 <= vertices < 2**26
    else:
        fits = vertices >= 3 and entry.size > 4 + 12 * vertices and entry.size % 12 == 4
    if not fits:
        return False
    # Skeletons and chunks of voxels go on with small integers, which read as floats far too tiny for points.
    sizes = np.abs(np.frombuffer(start, "<f4", min(9, len(start) // 4 - 1), 4))
    return not ((sizes > 0) & (sizes < 1e-30)).any()
