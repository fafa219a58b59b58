"""Name each connected part of a box after its first voxel, which every block that sees it can work out."""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.meshing.options import HALO
from meshlod.sources.grouping.pairs import PAIR, as_pairs
from meshlod.sources.grouping.values import DerivedVolume
from meshlod.sources.volumes.cells import box_at, places_in
from meshlod.sources.volumes.volume import Box, Triple, Volume, triple


class _Runs(NamedTuple):
    """The runs of equal labels along x, with x counted fastest and z slowest."""

    starts: np.ndarray
    labels: np.ndarray
    firsts: np.ndarray
    """The first voxel of each run's part."""


class Seams(NamedTuple):
    """What the joining needs of one block."""

    links: np.ndarray
    """Pairs of voxels' numbers that lie in one part."""
    labels: np.ndarray
    """For each part's name, its label in the source."""


class ConnectedParts(DerivedVolume):
    """A voxel's number counts from 1. A part that leaves its block has other names in other blocks."""

    def __init__(self, source: Volume, edge: int) -> None:
        super().__init__(source, "parts")
        if (count := math.prod(source.shape) * source.layers) >= 2**63:
            raise InputError(f"its {count:.2g} voxels are too many to number: choose a --box")
        self.edge, self.properties = edge, {}
        self.dtype = np.dtype(np.uint32 if count < 2**32 else np.uint64)

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        cell = (self.edge,) * 3
        if box == self.box_read_for(triple(-(-low // self.edge) for low in box.low)):
            return self._names(_runs(self._source.read(box, layer)), box, layer)
        # The joining knows only the names that whole blocks give.
        names = np.zeros(box.shape, self.dtype, order="F")
        for place in places_in(box, cell):
            around, both = self.box_read_for(place), box_at(place, cell, self.shape).overlap(box)
            assert both
            own = self._names(_runs(self._source.read(around, layer)), around, layer)
            names[both.slices(box.low)] = own[both.slices(around.low)]
        return names

    def box_read_for(self, place: Triple) -> Box:
        """A block with its halo."""
        low = triple(max(at * self.edge - HALO, 0) for at in place)
        return Box(low, triple(map(min, ((at + 1) * self.edge + HALO for at in place), self.shape)))

    def seams(self, place: Triple) -> Seams:
        """Blocks overlap in cells. All name a cell's own parts alike, and link their names to those."""
        box, links, sources = self.box_read_for(place), [np.empty(0, PAIR)], []
        for layer in range(self.layers):
            labels = self._source.read(box, layer)
            names = self._names(runs := _runs(labels), box, layer)
            first = (runs.starts == runs.firsts) & (runs.labels != 0)
            sources.append(as_pairs(self._numbers(runs.starts[first], box, layer), runs.labels[first]))
            for cell in self._shared_cells(place):
                if (within := labels[cell.slices(box.low)]).any():
                    own = _runs(within)
                    firsts = own.starts[(own.starts == own.firsts) & (own.labels != 0)]
                    named = names[cell.slices(box.low)][np.unravel_index(firsts, cell.shape, order="F")]
                    links.append(as_pairs(self._numbers(firsts, cell, layer), named))
        joined = np.concatenate(links)
        return Seams(joined[joined["key"] != joined["value"]], np.concatenate(sources))

    def _shared_cells(self, place: Triple) -> list[Box]:
        spans, alone = [], []
        for at, low, high, size in zip(place, *self.box_read_for(place), self.shape, strict=True):
            borders = range(max(at - HALO, 1) * self.edge, min((at + HALO + 2) * self.edge, size), self.edge)
            cuts = {cut for border in borders for cut in (border - HALO, border + HALO) if low < cut < high}
            spans.append(list(pairwise(sorted({low, high, *cuts}))))
            end = (at + 1) * self.edge
            alone.append((at * self.edge + HALO if at else 0, end - HALO if end < size else size))
        return [
            Box(triple(low for low, _ in cell), triple(high for _, high in cell))
            for cell in product(*spans)
            if not all(own[0] <= low and high <= own[1] for own, (low, high) in zip(alone, cell, strict=True))
        ]

    def _names(self, runs: _Runs, box: Box, layer: int) -> np.ndarray:
        names = (self._numbers(runs.firsts, box, layer) * (runs.labels != 0)).astype(self.dtype)
        lengths = np.diff(runs.starts, append=math.prod(box.shape))
        return np.repeat(names, lengths).reshape(box.shape, order="F")

    def _numbers(self, places: np.ndarray, box: Box, layer: int) -> np.ndarray:
        x, y, z = (
            at + low for at, low in zip(np.unravel_index(places, box.shape, order="F"), box.low, strict=True)
        )
        width, height, depth = self.shape
        return 1 + x + width * (y + height * (z + depth * layer))


def least_linked(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each of `count` nodes, the least node that these links lead to."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    parts, part_of = csgraph.connected_components(graph, directed=False)
    least = np.full(parts, count)
    np.minimum.at(least, part_of, np.arange(count))
    return least[part_of]


def _runs(labels: np.ndarray) -> _Runs:
    """Runs are joined in place of voxels, since they are far fewer."""
    rows = np.ascontiguousarray(labels.T)
    is_start = np.ones(rows.shape, bool)
    is_start[..., 1:] = rows[..., 1:] != rows[..., :-1]
    starts = np.flatnonzero(is_start)
    ones, others = [], []
    for axis, step in enumerate((rows[0].size, rows.shape[2])):
        here, beside = ((slice(None),) * axis + (span,) for span in (slice(-1), slice(1, None)))
        touching = np.zeros(rows.shape, bool)
        touching[here] = (
            (is_start[here] | is_start[beside]) & (rows[here] == rows[beside]) & (rows[here] != 0)
        )
        places = np.flatnonzero(touching)
        ones.append(np.searchsorted(starts, places, "right") - 1)
        others.append(np.searchsorted(starts, places + step, "right") - 1)
    least = least_linked(len(starts), np.concatenate(ones), np.concatenate(others))
    return _Runs(starts, rows.ravel()[starts], starts[least])
