"""Build one segment's pyramid: weld, then for each level decimate, repair, cut and encode."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from meshlod.mesh import Mesh
from meshlod.precomputed.draco import self_test
from meshlod.pyramid.assembly import Pyramid, assemble
from meshlod.pyramid.executor import Executor, Handle, Inline
from meshlod.pyramid.levels import coarsen, finest_level
from meshlod.pyramid.options import MAX_LEVELS, PyramidOptions
from meshlod.pyramid.storing import cut_and_encode

_FEWEST_TRIANGLES = 500
"""A level with fewer is the last. It takes about a kilobyte, so the request for another would cost more."""


def run_pyramid(
    executor: Executor,
    mesh: Handle[Mesh],
    options: PyramidOptions,
    *,
    source_error: float = 0.0,
    keep_borders: bool = False,
) -> Handle[Pyramid]:
    """Build the pyramid of a mesh in nanometres. Every executor gives the same bytes.

    `source_error` is how far the mesh already lies from what it stands for, such as a volume's voxels.
    `keep_borders` leaves open borders exact at every level, for regions that must go on tiling a surface.
    """
    level = finest_level(executor, mesh, options, source_error)
    source_triangles = level.total_triangles
    stored = [cut_and_encode(executor, level)]
    while len(stored) < (options.levels or MAX_LEVELS):
        if options.levels is None and level.total_triangles < _FEWEST_TRIANGLES:
            break
        coarser = coarsen(executor, level, required=options.levels is not None)
        if coarser is None:
            break
        level = coarser
        stored.append(cut_and_encode(executor, level))
    outlines, fragments = tuple(one.outline for one in stored), [one.fragments for one in stored]
    return executor.start(assemble, level.grid, outlines, fragments, source_triangles, ())


def pyramid_of(
    mesh: Mesh, options: PyramidOptions, *, source_error: float = 0.0, keep_borders: bool = False
) -> Pyramid:
    """`run_pyramid` in this process."""
    executor = Inline()
    built = run_pyramid(executor, Handle(mesh), options, source_error=source_error, keep_borders=keep_borders)
    return replace(built.take(), seconds=executor.seconds)


def build_pyramid(
    vertices: ArrayLike,
    faces: ArrayLike,
    *,
    bits: int = 16,
    levels: int | None = None,
    cell_size: float | None = None,
    cell_triangles: int = 20_000,
) -> Pyramid:
    """The manifest and fragments for (n, 3) positions in nanometres and (m, 3) indices."""
    options = PyramidOptions(bits, levels, cell_size, cell_triangles)
    return pyramid_of(Mesh(np.asarray(vertices), np.asarray(faces)), options)


def warm_up() -> None:
    """Load or compile every hot loop, and check the Draco encoder."""
    self_test()
    # A rough sheet, and a speck that the decimator loses and the lattice collapses.
    x, y = np.mgrid[:8, :8].reshape(2, -1)
    corners = np.flatnonzero((x < 7) & (y < 7))[:, None]
    sheet = Mesh(np.stack([x, y, np.sin(x * y)], axis=1), np.add(corners, [0, 8, 9, 0, 9, 1]).reshape(-1, 3))
    speck = Mesh(np.eye(3) * 1e-3 + 30, np.array([[0, 1, 2], [0, 2, 1]]))
    mesh = Mesh.concatenate([sheet, speck])
    build_pyramid(mesh.vertices, mesh.faces, bits=10, levels=2)
