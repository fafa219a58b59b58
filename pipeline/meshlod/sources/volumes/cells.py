"""Boxes on a regular grid of cells."""

import math
from collections.abc import Iterator

from meshlod.sources.volumes.volume import Box, Triple

_GROUP = (8, 8, 8)


def places_in(box: Box, cell: Triple) -> Iterator[Triple]:
    """The places in a grid of cells that a box touches."""
    xs, ys, zs = (range(low // edge, -(-high // edge)) for low, high, edge in zip(*box, cell, strict=True))
    return ((x, y, z) for x in xs for y in ys for z in zs)


def count_in(box: Box, cell: Triple) -> int:
    return math.prod(-(-high // edge) - low // edge for low, high, edge in zip(*box, cell, strict=True))


def box_at(place: Triple, cell: Triple, shape: Triple) -> Box:
    x, y, z = place[0] * cell[0], place[1] * cell[1], place[2] * cell[2]
    high = min(x + cell[0], shape[0]), min(y + cell[1], shape[1]), min(z + cell[2], shape[2])
    return Box((x, y, z), high)


class PlaceSet:
    """Places of a grid, at about a bit for each where they lie close together."""

    def __init__(self, cell: Triple) -> None:
        self._cell = cell
        self._groups: dict[Triple, int] = {}

    def add(self, place: Triple) -> None:
        group, bit = _bit_of(place)
        self._groups[group] = self._groups.get(group, 0) | bit

    def __contains__(self, place: Triple) -> bool:
        group, bit = _bit_of(place)
        return bool(self._groups.get(group, 0) & bit)

    def around(self, box: Box) -> "PlaceSet":
        """Those that a box of voxels touches, and perhaps some of their neighbours."""
        x, y, z = (edge * count for edge, count in zip(self._cell, _GROUP, strict=True))
        if count_in(box, (x, y, z)) >= len(self._groups):
            return self
        near = PlaceSet(self._cell)
        near._groups = {at: self._groups[at] for at in places_in(box, (x, y, z)) if at in self._groups}
        return near


def _bit_of(place: Triple) -> tuple[Triple, int]:
    x, y, z = place
    return (x >> 3, y >> 3, z >> 3), 1 << (x & 7 | (y & 7) << 3 | (z & 7) << 6)
