"""Mesh blocks and gather their pieces with the mesher that the options choose.

Each mesher is imported when it is first used, so that a job loads and compiles only its own.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from meshlod.geometry.meshing.options import BlockPieces, Gathered, MeshingOptions, Triple
from meshlod.geometry.meshing.smooth.crowded import CrowdedOptions
from meshlod.meshes import Meshes

_MOST_AROUND = 6_000_000
"""Triangles. Those that are near enough to be smoothed take about 150 bytes each."""


def follows_smooth_shape(options: MeshingOptions) -> bool:
    """Whether the smooth mesher is used. The voxels' exact faces are the same at either detail."""
    return options.smooth and options.detail == "smooth"


def mesh_labels(
    labels: np.ndarray,
    low: Triple,
    high: Triple,
    options: MeshingOptions,
    wanted: np.ndarray | None = None,
    bounds: tuple[Triple, Triple] | None = None,
) -> BlockPieces:
    """A piece for each label that has voxels from `low` up to `high`. `labels` includes the halo.

    `wanted` is a sorted array of the ids to mesh. `bounds` is the whole volume's low and high corner:
    where those planes cut a label, the cut stays flat.
    """
    if follows_smooth_shape(options):
        from meshlod.geometry.meshing.smooth.pieces import list_faces

        return list_faces(labels, low, high, wanted, bounds)
    from meshlod.geometry.meshing import block

    return block.mesh_labels(labels, low, high, options, wanted, bounds)


def gather(pieces: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """The closed surface of all of a segment's pieces, which may come in any order."""
    return gather_run(pieces, (), options)


def blocks_around(options: MeshingOptions, block_edge: int) -> int:
    """How many blocks deep, in every direction, `gather_run` needs the pieces around its own."""
    if not follows_smooth_shape(options):
        return 0
    from meshlod.geometry.meshing.smooth.fairing import reach_of

    return -(-reach_of(options) // block_edge)


def options_for_runs(options: MeshingOptions, most_triangles: int) -> MeshingOptions:
    """For all of a segment's runs, if the largest and those around it have so many triangles."""
    if follows_smooth_shape(options) and most_triangles > _MOST_AROUND:
        return CrowdedOptions(*astuple(options))
    return options


def gather_run(own: Sequence[bytes], around: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """The part of a segment's surface that the pieces `own` hold.

    `around` are its other pieces that lie within `blocks_around` of one of those.
    The part's open border has the same bits as the borders of the parts beside it.
    """
    if follows_smooth_shape(options):
        from meshlod.geometry.meshing.smooth.surface import smooth_surface

        return smooth_surface(own, around, options)
    from meshlod.geometry.meshing import gather as compact

    return compact.gather(own, options)


def gather_many(
    data: bytes | memoryview, sizes: np.ndarray, counts: np.ndarray, options: MeshingOptions
) -> tuple[Meshes, np.ndarray]:
    """The surfaces of many segments, and their (n, 3) errors in voxels.

    `data` holds pieces of those `sizes` end to end, and each segment has the next `counts[i]` of them.
    """
    if not follows_smooth_shape(options):
        from meshlod.geometry.meshing import gather as compact

        return compact.gather_many(data, sizes, counts, options)
    view, ends = memoryview(data), np.cumsum(sizes).tolist()
    pieces = [bytes(view[end - size : end]) for end, size in zip(ends, sizes.tolist(), strict=True)]
    lasts = zip(np.cumsum(counts).tolist(), counts.tolist(), strict=True)
    gathered = [gather(pieces[last - count : last], options) for last, count in lasts]
    return Meshes.of([one.mesh for one in gathered]), np.reshape([one.error for one in gathered], (-1, 3))
