"""Build one segment's pyramid: weld, then for each level decimate, repair, cut and encode."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from meshlod.mesh import Mesh
from meshlod.pyramid.assembly import Pyramid, assemble
from meshlod.pyramid.executor import Executor, Handle, Inline
from meshlod.pyramid.finest import simplified_level, welded_level
from meshlod.pyramid.levels import Stall, TiledLevel, coarsen
from meshlod.pyramid.notes import error_notes, one_level_notes, twin_notes
from meshlod.pyramid.options import MAX_LEVELS, PyramidOptions
from meshlod.pyramid.storing import StoredLevel, cut_and_encode, rims_for

_FEWEST_TRIANGLES, FEWEST_IN_SOURCE = 400, 700
"""A level with fewer is the last. It takes about a kilobyte, so the request for another would cost more."""


def run_pyramid(
    executor: Executor,
    mesh: Handle[Mesh],
    options: PyramidOptions,
    *,
    source_error: float = 0.0,
    source_slack: float | None = None,
    keep_borders: bool = False,
) -> Handle[Pyramid]:
    """Build the pyramid of a mesh in nanometres. Every executor gives the same bytes.

    `source_error` is how far the mesh already lies from what it stands for, such as a volume's voxels.
    `source_slack` is how much farther level 0 may move it, by rims and rounding together.
    `keep_borders` leaves open borders exact at every level, for regions that must go on tiling a surface.
    """
    level, facts = welded_level(executor, mesh, options, source_error, source_slack, keep_borders)
    if options.max_error is not None:
        level = simplified_level(executor, level, facts, options)
    # A source that was simplified before it came has no triangles that tell the size of its details.
    grain = 0.0 if source_error else facts.sizes.mean_length
    rims = rims_for(level.grid, 0, level.error, grain, source_slack=source_slack)
    stored = [cut_and_encode(executor, level, rims)]
    notes = twin_notes(facts) + error_notes(stored[0].outline.error, options)
    coarser, stall = store_coarser(executor, level, stored[0].outline.triangles, options, grain)
    if stall and not coarser:
        notes += one_level_notes(stall, level.total_triangles, facts, keep_borders)
    stored += coarser
    outlines, fragments = tuple(one.outline for one in stored), [one.fragments for one in stored]
    return executor.start(assemble, level.grid, outlines, fragments, facts.sizes.triangles, tuple(notes))


def store_coarser(
    executor: Executor, level: TiledLevel, triangles: int, options: PyramidOptions, grain: float
) -> tuple[list[StoredLevel], Stall | None]:
    """All the levels above one that is stored with so many `triangles`, and what kept them from going on."""
    stored: list[StoredLevel] = []
    while level.lod + 1 < (options.levels or MAX_LEVELS):
        # Draco needs fewer bytes for a source's regular triangles than for simplified ones.
        fewest = _FEWEST_TRIANGLES if level.reference.trees else FEWEST_IN_SOURCE
        if options.levels is None and level.total_triangles < fewest:
            break
        coarser = coarsen(executor, level, required=options.levels is not None)
        if isinstance(coarser, Stall):
            return stored, coarser
        level = coarser
        rims = rims_for(level.grid, level.lod, level.error, grain, triangles / level.total_triangles)
        stored.append(cut_and_encode(executor, level, rims))
        triangles = stored[-1].outline.triangles
    return stored, None


def pyramid_of(
    mesh: Mesh,
    options: PyramidOptions,
    *,
    source_error: float = 0.0,
    source_slack: float | None = None,
    keep_borders: bool = False,
) -> Pyramid:
    """`run_pyramid` in this process."""
    executor = Inline()
    built = run_pyramid(
        executor,
        Handle(mesh),
        options,
        source_error=source_error,
        source_slack=source_slack,
        keep_borders=keep_borders,
    )
    return replace(built.take(), seconds=executor.seconds)


def build_pyramid(
    vertices: ArrayLike,
    faces: ArrayLike,
    *,
    bits: int = 16,
    levels: int | None = None,
    cell_size: float | None = None,
    cell_triangles: int = 20_000,
    max_error: str | None = None,
    weld_tolerance: str | None = None,
    keep_borders: bool = False,
) -> Pyramid:
    """The manifest and fragments for (n, 3) positions in nanometres and (m, 3) indices.

    `max_error` and `weld_tolerance` are lengths with a unit, such as "40nm". `keep_borders` leaves open
    borders exact at every level, so that meshes which meet there go on meeting.
    """
    options = PyramidOptions(bits, levels, cell_size, cell_triangles, max_error, weld_tolerance)
    return pyramid_of(Mesh(np.asarray(vertices), np.asarray(faces)), options, keep_borders=keep_borders)
