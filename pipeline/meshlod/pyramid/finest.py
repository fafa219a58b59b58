"""Make level 0: the welded source, or under `max_error` a simplified one."""

import math
from dataclasses import replace

from meshlod.errors import InputError
from meshlod.geometry.grid import choose_grid
from meshlod.mesh import Mesh
from meshlod.pyramid import bounded, operations, welding
from meshlod.pyramid.executor import Executor, Handle, last_use
from meshlod.pyramid.levels import TiledLevel, repaired_level
from meshlod.pyramid.operations import Drafted, SourceTile
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.reference import Reference
from meshlod.pyramid.storing import RIM_SLACK
from meshlod.pyramid.welding import Divided, SourceFacts

_ROUNDING_STEPS = 1.2
"""Cutting and rounding move no point by more than this many lattice steps."""


def welded_level(
    executor: Executor,
    mesh: Handle[Mesh],
    options: PyramidOptions,
    source_error: float,
    source_slack: float | None,
    keep_borders: bool,
) -> tuple[TiledLevel, SourceFacts]:
    if options.max_error_voxels is not None:
        raise InputError(
            f"max_error is {options.max_error}, but a surface has no voxels: give a length such as 40nm"
        )
    divided = executor.start(welding.divide_source, mesh.last_use(), options.weld_tolerance_nm)
    (division,) = executor.fetch([divided], Divided.division)
    taken = [executor.start(welding.take_tile, divided, index) for index in range(division.tiles)]
    del divided
    welded = [
        executor.start(welding.weld_tile, one, division, options, keep_borders) for one in last_use(taken)
    ]
    censuses = [executor.start(welding.census_of, one) for one in welded]
    layout = executor.start(
        welding.lay_out, censuses, options, longest_step(options.max_error_nm, source_slack)
    )
    (facts,) = executor.fetch([layout], welding.facts_of)
    placed = [
        executor.start(welding.place_tile, one, layout, index)
        for index, one in enumerate(last_use(welded))
        if facts.triangles[index]
    ]
    triangles = [count for count in facts.triangles if count]
    # A volume's surface has sharp ridges and narrow notches between large triangles, so it is sampled as
    # densely as if it had the finest details.
    is_from_voxels = source_error > 0 or source_slack is not None
    reference = Reference([], [], 0.0 if is_from_voxels else math.inf, division.moved)
    return TiledLevel(0, facts.grid, placed, triangles, reference, source_error), facts


def simplified_level(
    executor: Executor, exact: TiledLevel, facts: SourceFacts, options: PyramidOptions
) -> TiledLevel:
    """Level 0 within `max_error`, which uses up `exact`. It is `exact` if the lattice leaves no room."""
    assert options.max_error_nm is not None
    room = (options.max_error_nm - exact.error - exact.reference.error) / (1 + RIM_SLACK) * (1 - 1e-5)
    if room < 2 * _ROUNDING_STEPS * exact.grid.longest_step(0):
        return exact
    sources = [executor.start(operations.merge_source, tile) for tile in last_use(exact.tiles)]
    sizes = executor.fetch(sources, SourceTile.size)
    drafts = [executor.start(bounded.draft_within, source, room) for source in last_use(sources)]
    # Cells should hold `cell_triangles` of the triangles that are left, so the grid is chosen again.
    kept = max(sum(sample.triangles for sample in executor.fetch(drafts, Drafted.sample)), 1)
    crowd = options.cell_triangles * exact.total_triangles // kept
    old, grid = (
        exact.grid,
        choose_grid(facts.sizes, options.bits, crowd, options.cell_size, longest_step(room, None)),
    )
    shift = (old.origin + old.offset) - (grid.origin + grid.offset)
    grid = replace(grid, low=old.low + shift, high=old.high + shift)
    drafts = [executor.start(bounded.shift_draft, draft, shift) for draft in last_use(drafts)]
    # The user relies on this bound, so even triangles far larger than it are sampled at many points.
    grain = min(*(size.grain for size in sizes), max(facts.sizes.mean_length / 12, 2 * room))
    reference = Reference(
        [executor.start(bounded.source_of_draft, draft) for draft in drafts],
        [size.triangles for size in sizes],
        grain,
        exact.reference.error + exact.error,
    )
    budget = max(room - _ROUNDING_STEPS * grid.longest_step(0), room / 2)
    level = repaired_level(executor, drafts, reference, grid, 0, budget / 2, budget)
    reference.offer_stand_in(executor, level.tiles, level.triangles, level.error)
    return level


def longest_step(max_error: float | None, source_slack: float | None) -> float:
    """Rounding to the lattice may use up a small part of `max_error`, and half of `source_slack`."""
    return min((max_error or math.inf) / 6, (source_slack or math.inf) / 2)
