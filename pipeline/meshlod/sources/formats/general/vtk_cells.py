"""VTK's cells as a surface, or as tubes where there are only lines."""

from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.formats.flaws import short_faces
from meshlod.sources.formats.reading import Shape
from meshlod.sources.formats.steps import tube_shapes
from meshlod.sources.options import ReadOptions
from meshlod.sources.surfacing.curves import indexed_curves
from meshlod.sources.surfacing.polygons import triangulate, unstrip

# VTK's numbers for the types of cell.
VERTEX, LINE, STRIP, POLYGON = 1, 4, 6, 7
_POINTS, _LINES, _POLYGONS = (VERTEX, 2), (3, LINE), (5, POLYGON, 9)


class Cells(NamedTuple):
    sizes: np.ndarray
    """The number of points in each cell."""
    indices: np.ndarray
    """The points of one cell after another."""
    types: np.ndarray


def sizes_from_offsets(offsets: np.ndarray, total: int) -> np.ndarray:
    """`offsets` holds where each cell starts among `total` indices, and where the last one ends."""
    sizes = np.diff(offsets.astype(np.int64))
    if (
        offsets.min(initial=0) < 0
        or offsets.max(initial=0) > total
        or sizes.min(initial=0) < 0
        or sizes.sum() != total
    ):
        raise InputError(f"the offsets must rise from 0 to {total:,}")
    return sizes


def cell_shape(
    vertices: np.ndarray, cells: Cells, options: ReadOptions, refusal: type[InputError] = InputError
) -> Shape:
    """`refusal` is the kind of error for cells that have a volume."""
    sizes, indices, types = cells
    polygons, strips, lines = np.isin(types, _POLYGONS), types == STRIP, np.isin(types, _LINES)
    if not (known := polygons | strips | lines | np.isin(types, _POINTS)).all():
        raise refusal(
            f"it has cells of type {types[np.argmin(known)]}, which are no polygons: extract its surface"
        )
    if polygons.all():
        return Shape(triangulate(vertices, sizes, indices), notes=short_faces(sizes))

    def only(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return sizes[wanted], indices[np.repeat(wanted, sizes)]

    if lines.any() and not (polygons | strips).any():
        (tubes,) = tube_shapes([indexed_curves(vertices, *only(lines))], options)
        if tubes:
            return tubes
    faces = np.concatenate([triangulate(vertices, *only(polygons)).faces, unstrip(*only(strips))])
    notes = () if (polygons | strips).all() else ("the points and lines of VTK files are left out",)
    return Shape(Mesh(vertices, faces), notes=notes + short_faces(sizes[polygons]))
