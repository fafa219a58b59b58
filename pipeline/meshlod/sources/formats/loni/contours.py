"""What a UCF file's contours stand for. Nothing in the file says, so it is told from their shape."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.formats.reading import Shape
from meshlod.sources.formats.steps import merged, tube_shapes
from meshlod.sources.options import ReadOptions
from meshlod.sources.surfacing.curves import Curves, lengths
from meshlod.sources.surfacing.stacks import Stacking, stack_surface
from meshlod.sources.surfacing.strips import sheet

_MEANINGS = {
    "stack": "a stack of closed outlines",
    "sheet": "the rows of a surface grid",
    "tubes": "separate curves",
}


def contour_shape(contours: Sequence[np.ndarray], levels: Sequence[int], options: ReadOptions) -> Shape:
    loops = [_as_loop(contour) for contour in contours]
    closed = np.array([_encloses(contour) and _gap(contour) <= 1 for contour in contours])
    # The pole of a stack is a point or two, and says nothing about the other contours.
    tiny = np.array([len(loop) < 3 for loop in loops])
    mostly_closed = closed.sum() > (~closed & ~tiny).sum()
    # Among closed contours, only one that is plainly open is taken to be so.
    detecting = options.ucf_mode == "auto" and mostly_closed
    open_ones = np.array([detecting and _gap(contour) > 2.5 for contour in contours])
    stacked = np.flatnonzero(~open_ones).tolist()
    outlines = [loops[number] for number in stacked]
    stacking = Stacking(outlines, [levels[number] for number in stacked])

    mode = options.ucf_mode
    if mode == "auto":
        grid = _is_grid(contours, levels)
        stack = mostly_closed and stacking.layered and not (grid and open_ones.any())
        mode = "stack" if stack else "sheet" if grid else "tubes"
    how = "detected; see ucf_mode" if options.ucf_mode == "auto" else "as set"
    notes = [f"UCF mode {mode} ({how}): the contours are read as {_MEANINGS[mode]}"]

    triangles = 2 * sum(map(len, contours))
    if mode == "sheet":
        if len(contours) < 2:
            raise InputError("a sheet needs at least two contours, found one")
        # Rows that repeat their first point close by themselves.
        wrap = mostly_closed and any((row[0] != row[-1]).any() for row in contours)
        shapes = [Shape(partial(sheet, contours, wrap), triangles=triangles)]
    elif mode == "stack":
        shapes = [Shape(partial(stack_surface, outlines, stacking), triangles=triangles)]
        if strays := list(compress(contours, open_ones)):
            notes.append(f"{len(strays)} of {len(contours)} contours are open, and are not part of the stack")
            shapes += _tubes(strays, options)
    else:
        rings = [np.vstack([loop, loop[:1]]) for loop in loops]
        shapes = _tubes([r if c else o for r, c, o in zip(rings, closed, contours, strict=True)], options)
    shape = merged(shapes)
    return replace(shape, notes=(*notes, *shape.notes))


def _tubes(contours: Sequence[np.ndarray], options: ReadOptions) -> list[Shape]:
    curves = Curves.of(np.concatenate(contours), [len(contour) for contour in contours])
    return [shape for shape in tube_shapes([curves], options) if shape]


def _as_loop(contour: np.ndarray) -> np.ndarray:
    """Without the points that repeat the one before, the first point at the end included."""
    kept = contour[(contour != np.roll(contour, -1, axis=0)).any(axis=1)]
    return kept if len(kept) else contour[:1]


def _gap(contour: np.ndarray) -> float:
    """The way back to the start, as a multiple of what would pass for one more step."""
    steps = lengths(np.diff(contour, axis=0))
    usual = max(1.5 * steps.max(initial=0), steps.sum() / 10)
    return float(lengths(contour[-1] - contour[0]) / usual) if usual else 0.0


def _encloses(contour: np.ndarray) -> bool:
    """False for a line that is nearly straight, or that only retraces itself."""
    length = lengths(np.diff(contour, axis=0)).sum()
    area = lengths(np.cross(contour[1:-1] - contour[0], contour[2:] - contour[0]).sum(axis=0)) / 2
    return bool(area > 1e-6 * length**2 and lengths(contour[-1] - contour[0]) < 0.9 * length)


def _is_grid(rows: Sequence[np.ndarray], levels: Sequence[int]) -> bool:
    """One row a level, all equally long, and each lying alongside the next."""
    if len(rows) < 2 or len(set(levels)) < len(rows) or len(set(map(len, rows))) > 1 or len(rows[0]) < 2:
        return False
    grid = np.array(rows)
    along, across = np.diff(grid, axis=1), np.diff(grid, axis=0)
    # Unrelated curves resampled to one length neither run the same way nor follow one another.
    parallel = (along[1:] * along[:-1]).sum(axis=2) >= 0
    onward = (across[1:] * across[:-1]).sum(axis=2) >= 0
    return bool(parallel.mean() > 0.8 and (not onward.size or onward.mean() > 0.8))
