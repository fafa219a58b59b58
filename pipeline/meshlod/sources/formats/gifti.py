"""GIFTI surfaces, labels and scalars."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from nibabel.nifti1 import intent_codes

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.affine import is_affine
from meshlod.sources.formats.aims.minf import has_minf, in_referential
from meshlod.sources.formats.colors import color_property
from meshlod.sources.formats.freesurfer import volume_place
from meshlod.sources.formats.gifti_parser import SideFile, parse
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.spaces import IN_RAS, Place, in_space
from meshlod.sources.formats.steps import step_shapes
from meshlod.sources.formats.vertex_values import VertexValues

_POINTS, _TRIANGLES, _NODES = (intent_codes.code[name] for name in ("pointset", "triangle", "node index"))
_SCANNER = "NIFTI_XFORM_SCANNER_ANAT"
_WORLD_SPACES = (_SCANNER, "NIFTI_XFORM_ALIGNED_ANAT", "NIFTI_XFORM_TALAIRACH", "NIFTI_XFORM_MNI_152")
# The directions of the axes of a volume that FreeSurfer has conformed.
_CONFORMED = {"X": ("-1", "0", "0"), "Y": ("0", "0", "-1"), "Z": ("0", "1", "0"), "C": ("", "", "")}


class PointSet(NamedTuple):
    shape: Shape | None
    """None if it has no triangles."""
    instant: int | None
    """The `Timestep` that AIMS writes."""
    place: Place


def read(file: SourceFile) -> list[Shape]:
    sets = point_sets(file.data, file.side_file)
    from_aims = has_minf(file) or sets[0].instant is not None
    if file.options.referential or (from_aims and sets[0].place.space is None):
        return in_referential(step_shapes([(n, one.shape) for n, one in enumerate(sets)], file.options), file)
    placed = [one.shape and in_space([one.shape], one.place, file.options)[0] for one in sets]
    return step_shapes(list(enumerate(placed)), file.options)


def point_sets(data: bytes, side_file: SideFile) -> list[PointSet]:
    image, transforms = parse(data, side_file)
    points = {n: array for n, array in enumerate(image.darrays) if array.intent == _POINTS}
    triangles = [array.data for array in image.darrays if array.intent == _TRIANGLES]
    if image.darrays and not points and not triangles:
        raise NotASurface("GIFTI labels or values, not a surface: give it as a label or scalar file")
    if not points or len(triangles) not in (1, len(points)):
        raise InputError(
            f"expected triangles for each point set, found {len(points)} point sets "
            f"and {len(triangles)} arrays of triangles"
        )
    sets = []
    for (number, array), faces in zip(
        points.items(), triangles * (len(points) // len(triangles)), strict=True
    ):
        shape = Shape(Mesh(array.data, faces), triangles=len(faces)) if faces.size else None
        step = str(array.meta.get("Timestep", "")).strip()
        instant = int(step) if step.isdecimal() and len(step) < 19 else None
        sets.append(PointSet(shape, instant, _place(transforms.get(number, []), array.meta)))
    return sets


def _place(transforms: Sequence[Mapping[str, str]], metadata: Mapping[str, str]) -> Place:
    """The scanner's space is preferred, since the subject's volumes are in it."""
    moves = dict(_moves(transforms))
    if _SCANNER in moves:
        return moves[_SCANNER]
    # Tools that apply c_ras say so here, but leave FreeSurfer's metadata in place.
    if any(transform.get("DataSpace") in _WORLD_SPACES for transform in transforms):
        return IN_RAS
    if "VolGeomC_R" in metadata:
        columns = [
            [
                metadata.get(f"VolGeom{axis}_{letter}", value)
                for letter, value in zip("RAS", usual, strict=True)
            ]
            for axis, usual in _CONFORMED.items()
        ]
        return volume_place(columns)
    declared = any(transform.get("TransformedSpace") in _WORLD_SPACES for transform in transforms)
    return next(iter(moves.values()), IN_RAS if declared else Place(None, "RAS"))


def _moves(transforms: Sequence[Mapping[str, str]]) -> Iterator[tuple[str, Place]]:
    """The matrices that move anything into a space of NIfTI's, whose axes are always RAS."""
    for transform in transforms:
        target = transform.get("TransformedSpace", "")
        with suppress(ValueError):
            matrix = np.array(transform.get("MatrixData", "").split(), np.float64).reshape(4, 4)[:3]
            if target.startswith("NIFTI_XFORM_") and is_affine(matrix):
                place = Place.before(matrix, f"its matrix to {target[:40]}")
                if place.to_ras is not None:
                    yield target, place


def read_values(data: bytes, side_file: SideFile) -> VertexValues:
    image = parse(data, side_file).image
    if any(array.intent == _NODES for array in image.darrays):
        raise InputError("sparse GIFTI data (with node indices) is not read: save a value for every vertex")
    arrays = [a.data for a in image.darrays if a.intent not in (_POINTS, _TRIANGLES) and a.data.size]
    entries = image.labeltable.labels
    return VertexValues(
        {number: array.reshape(len(array), -1) for number, array in enumerate(arrays)},
        {entry.key: entry.label for entry in entries if getattr(entry, "label", None)},
        {entry.key: color_property(entry.rgba, 1) for entry in entries},
    )
