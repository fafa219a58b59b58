"""OME-Zarr's axes and coordinate transforms, as matrices over x, y and z."""

from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.volumes.axes import axis_names
from meshlod.sources.volumes.metadata import Json, member, numbers, objects

_TOWARDS = {"right": "R", "left": "L", "anterior": "A", "posterior": "P", "superior": "S", "inferior": "I"}
_POSTURES = (
    _TOWARDS | {"rostral": "A", "caudal": "P", "dorsal": "S", "ventral": "I"},
    _TOWARDS | {"cranial": "S", "caudal": "I", "dorsal": "P", "ventral": "A"},
)
"""The words of a brain or a four-footed animal, and those of an upright body."""
_DEEPEST = 20


class OmeAxes(NamedTuple):
    listed: list[Json]
    names: list[str]
    """As `axis_names` gives them."""
    notes: list[str]

    @property
    def xyz(self) -> list[int]:
        return [self.names.index(name) for name in "xyz"]

    @property
    def units(self) -> list[Any]:
        return [self.listed[at].get("unit") for at in self.xyz]

    @property
    def orientation(self) -> list[str]:
        """Where x, y and z lead, as `right` in `left-to-right`; empty for an axis that does not say."""
        found = (
            self.listed[at].get("orientation") or self.listed[at].get("anatomicalOrientation")
            for at in self.xyz
        )
        values = (one.get("value") if isinstance(one, dict) else one for one in found)
        return [str(value or "").rpartition("-to-")[2] for value in values]

    @property
    def letters(self) -> str | None:
        """Such as `RAS`, if the orientation is complete."""
        for posture in _POSTURES:
            letters = "".join(posture.get(word, "") for word in self.orientation)
            if len({"RLAPSI".index(letter) // 2 for letter in letters}) == 3:
                return letters
        return None


def ome_axes(listed: list[Any]) -> OmeAxes:
    axes, notes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed], []
    names = ["c" if axis.get("type") == "channel" else axis.get("name") for axis in axes]
    spatial = [at for at, axis in enumerate(axes) if axis.get("type") == "space"]
    spatial = spatial or [at for at, axis in enumerate(axes) if axis.get("type") == "array"][-3:]
    if len(spatial) == 3 and {str(names[at]).lower() for at in spatial} != set("xyz"):
        notes.append(f"its axes {', '.join(str(names[at])[:20] for at in spatial)} are taken as z, y, x")
        names = ["zyx"[spatial.index(at)] if at in spatial else name for at, name in enumerate(names)]
    if not (known := axis_names(names)):
        raise InputError(
            f"its axes are {', '.join(str(name)[:20] for name in names)}; a volume has x, y and z"
        )
    return OmeAxes(axes, known, notes)


def spatial_matrix(transform: Json, source: OmeAxes, target: OmeAxes) -> np.ndarray:
    """(4, 4), from the x, y and z of one coordinate system to those of another."""
    steps = objects(transform, "transformations") if transform.get("type") == "sequence" else []
    if "axes" in member(transform, "input", dict):  # SpatialData gives each step axes of its own.
        source, target = (
            ome_axes(member(member(transform, end, dict), "axes", list)) for end in ("input", "output")
        )
        if steps:
            return chained([spatial_matrix(step, source, source) for step in steps], 3)
        if isinstance(moves := transform.get("mapAxis"), dict):
            order = [
                source.names.index(name) if (name := moves.get(own, own)) in source.names else -1
                for own in target.names
            ]
            transform = {"type": "mapAxis", "mapAxis": order}
    matrix = _matrix(transform, len(source.names), 0)
    if len(matrix) != len(target.names) + 1:
        raise InputError(f"a transform gives {len(matrix) - 1} axes, where {len(target.names)} are listed")
    return matrix[np.ix_([*target.xyz, -1], [*source.xyz, -1])]


def chained(matrices: list[np.ndarray], rank: int) -> np.ndarray:
    """The first is applied first. BLAS would round differently on each machine."""
    result = np.eye(rank + 1)
    for matrix in matrices:
        result = (matrix[:, :, None] * result[None]).sum(axis=1) + 0.0
    return result


def _matrix(transform: Json, rank: int, depth: int) -> np.ndarray:
    """Homogeneous, over all axes."""
    kind, matrix = transform.get("type"), np.eye(rank + 1)
    if depth > _DEEPEST:
        raise InputError("its transforms are nested too deeply")
    if kind == "scale":
        return np.diag([*numbers(transform.get("scale"), "its scale", rank), 1])
    if kind == "translation":
        matrix[:-1, -1] = numbers(transform.get("translation"), "its translation", rank)
    elif kind in ("affine", "rotation") and (rows := member(transform, kind, list)):
        rows = [
            [*numbers(row, f"a row of its {kind}", rank + (kind == "affine")), 0][: rank + 1] for row in rows
        ]
        return np.array([*rows, matrix[-1]])
    elif kind == "mapAxis":
        return matrix[[*_indices(transform.get("mapAxis"), rank), -1]]
    elif kind == "sequence":
        for step in objects(transform, "transformations"):
            matrix = chained([matrix, _matrix(step, len(matrix) - 1, depth + 1)], rank)
    elif kind == "bijection":
        return _matrix(member(transform, "forward", dict), rank, depth + 1)
    elif kind == "byDimension":
        for step in objects(transform, "transformations"):
            ins, outs = (
                _indices(step.get(f"{end}_axes", step.get(f"{end}Axes")), rank) for end in ("input", "output")
            )
            part = _matrix(member(step, "transformation", dict) or step, len(ins), depth + 1)
            if len(part) != len(outs) + 1:
                raise InputError("a transform does not fit the axes that it lists")
            matrix[outs] = 0
            matrix[np.ix_(outs, [*ins, -1])] = part[:-1]
    elif kind != "identity":
        apart = " whose numbers are stored apart" * (kind in ("affine", "rotation"))
        raise InputError(f"it has a transform of the type {str(kind)[:40]!r}{apart}, which is not read")
    return matrix


def _indices(value: Any, rank: int) -> list[int]:
    if not (isinstance(value, list) and all(type(at) is int and 0 <= at < rank for at in value)):
        raise InputError(f"a transform must list axes by their numbers, not as {str(value)[:60]}")
    return value
