"""What a file declares about its place, and the move into RAS that `space: ras` asks for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.reading import Shape
from meshlod.sources.options import ReadOptions

RAS = "RAS"
"""The name of every world space whose axes grow to the subject's right, front and top."""


class Place(NamedTuple):
    space: str | None
    """This and `axes` describe the stored coordinates, as those of `Surface` do."""
    axes: str | None
    to_ras: np.ndarray | None = None
    """The (3, 4) affine into RAS, where the file declares one that moves anything."""
    declared_by: str = ""
    """What in the file gives `to_ras`, for notes."""

    @staticmethod
    def before(to_ras: np.ndarray, declared_by: str) -> "Place":
        """The place of coordinates that this affine takes into RAS."""
        if np.allclose(to_ras, np.eye(3, 4), rtol=0, atol=1e-6):
            return IN_RAS
        axes = axes_of(to_ras)
        return Place({"RAS": "surface RAS", "LPI": "AIMS"}.get(axes or "", axes), axes, to_ras, declared_by)


IN_RAS = Place(RAS, "RAS")


def axes_of(to_ras: np.ndarray) -> str | None:
    """The anatomical direction nearest to each stored axis; None if two are nearest to the same."""
    nearest = np.abs(to_ras[:, :3]).argmax(axis=0).tolist()
    if len(set(nearest)) < 3:
        return None
    return "".join(("RAS" if to_ras[row, axis] > 0 else "LPI")[row] for axis, row in enumerate(nearest))


def in_space(shapes: Sequence[Shape], place: Place, options: ReadOptions) -> list[Shape]:
    """Move the shapes into RAS if the options ask, or else note what was left unapplied."""
    if place.to_ras is None:
        return [replace(shape, space=place.space, axes=place.axes) for shape in shapes]
    if options.space == "ras":
        note = f"moved into RAS by {place.declared_by}"
        return [replace(moved(shape, place.to_ras), space=RAS, axes="RAS").noting(note) for shape in shapes]
    turns = not np.allclose(place.to_ras[:, :3], np.eye(3), atol=1e-3)
    shift = float(np.linalg.norm(place.to_ras[:, 3]))
    effects = ["turns or scales the axes"] * turns + [f"moves the origin by {shift:.3g} mm"] * (shift > 0)
    note = f"{place.declared_by} {' and '.join(effects) or 'moves it'}, but is not applied (see --space ras)"
    return [replace(shape, space=place.space, axes=place.axes).noting(note) for shape in shapes]


def moved(shape: Shape, matrix: np.ndarray) -> Shape:
    """The shape after a (3, 4) affine, which is applied when its mesh is asked for."""
    shape = without_bad_vertices(shape)
    triangles = len(shape.geometry.faces) if isinstance(shape.geometry, Mesh) else shape.triangles
    return replace(shape, geometry=partial(_transformed, shape, matrix), triangles=triangles)


def _transformed(shape: Shape, matrix: np.ndarray) -> Mesh:
    mesh = shape.mesh()
    mesh.check()
    return mesh.transformed(matrix)


def as_slicer_declares(shapes: Sequence[Shape], header: bytes, options: ReadOptions) -> list[Shape]:
    """3D Slicer writes SPACE=LPS or SPACE=RAS into a file's header. Its unit is the millimetre."""
    declared = re.search(rb"\bSPACE=(LPS|RAS)\b", header)
    if not declared:
        return list(shapes)
    space = declared[1].decode()
    if options.space == "ras":
        place = IN_RAS if space == RAS else Place(space, space, np.eye(3, 4) * [-1, -1, 1, 0], "SPACE=LPS")
        return [replace(shape, unit="mm") for shape in in_space(shapes, place, options)]
    meaning = "millimetres" if space == RAS else "millimetres, and a turn by 180 degrees from RAS"
    note = f"it declares SPACE={space} ({meaning}), but that is not applied (see --space ras)"
    return [replace(shape, space=space, axes=space).noting(note) for shape in shapes]
