"""What goes into a tiled pyramid and what comes out, importable without the compiler."""

from typing import NamedTuple

from meshlod.mesh import Mesh
from meshlod.precomputed.manifest import Manifest
from meshlod.pyramid.options import TILE_TRIANGLES
from meshlod.storage.extents import Extent

WHOLE_TRIANGLES = 1_200_000
"""A level of up to this many is finished in one step."""
LARGEST_FRAGMENT = 1_800_000
"""Triangles. Draco takes a fragment whole, and a larger one would need more memory than any other step."""
_BYTES_PER_TRIANGLE = 300


class Tile(NamedTuple):
    """A share of a surface, in nanometres. Where it meets another, their points are equal bit for bit."""

    mesh: Mesh
    """It may be empty."""
    error: float = 0.0
    """As `source_error` of `run_pyramid`."""
    slack: float | None = None
    """As `source_slack`."""


class TiledPyramid(NamedTuple):
    manifest: Manifest
    extents: list[Extent]
    """The scratch files that hold the fragments, in the manifest's order."""
    checksum: int
    """The CRC-32 of all those bytes."""
    triangles: tuple[int, ...]
    """Stored at each level, finest first."""
    source_triangles: int
    bounds: list[float]
    """The source's least x, y and z, and then the greatest."""
    notes: tuple[str, ...]


def tiled_memory_needed(largest_tile: int = TILE_TRIANGLES) -> int:
    """Bytes at the peak of any one step, beyond what an idle worker uses and what a loader needs."""
    return _BYTES_PER_TRIANGLE * max(largest_tile, WHOLE_TRIANGLES)
