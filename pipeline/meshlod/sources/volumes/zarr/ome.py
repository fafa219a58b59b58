"""OME-Zarr's metadata, versions 0.1 to 0.6: scales, axes, transforms, colours and properties."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.sources.volumes.grid import Grid, from_centre
from meshlod.sources.volumes.lengths import common_unit
from meshlod.sources.volumes.metadata import Json, member, numbers, objects
from meshlod.sources.volumes.voxels import hex_colour
from meshlod.sources.volumes.zarr.axes import axis_names

_NAMES = ("name", "label", "class")


def pyramid_of(ome: Json) -> Json | None:
    """The first of the `multiscales`, which is the one that viewers show."""
    return next(iter(objects(ome, "multiscales")), None)


def placement(pyramid: Json, dataset: Json, rank: int, unit: str | None) -> tuple[list[str], Grid, list[str]]:
    """The names of the axes, the grid of one scale, and notes."""
    transforms, shared = (
        objects(dataset, "coordinateTransformations"),
        objects(pyramid, "coordinateTransformations"),
    )
    listed, notes = member(pyramid, "axes", list), []
    if systems := objects(pyramid, "coordinateSystems"):
        output = transforms[0].get("output") if transforms else None
        output = output.get("name") if isinstance(output, dict) else output
        listed = member(next((one for one in systems if one.get("name") == output), systems[0]), "axes", list)
        if shared:
            shared, notes = [], ["its transforms into further coordinate systems are not applied"]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed or "tczyx"[-rank:]]
    if len(axes) != rank:
        raise InputError(f"its metadata lists {len(axes)} axes, but its array has {rank}")
    names = ["c" if axis.get("type") == "channel" else axis.get("name") for axis in axes]
    spatial = [at for at, axis in enumerate(axes) if axis.get("type") == "space"]
    if len(spatial) == 3 and {str(names[at]).lower() for at in spatial} != set("xyz"):
        notes.append(f"its axes {', '.join(str(names[at])[:20] for at in spatial)} are taken as z, y, x")
        names = ["zyx"[spatial.index(at)] if at in spatial else name for at, name in enumerate(names)]
    if not (known := axis_names(names)):
        raise InputError(
            f"its axes are {', '.join(str(name)[:20] for name in names)}; a volume has x, y and z"
        )

    scale, shift = np.ones(rank), np.zeros(rank)
    for transform in _flattened([*transforms, *shared]):
        if (kind := transform.get("type")) == "scale":
            factors = numbers(transform.get("scale"), "its scale", rank)
            scale, shift = scale * factors, shift * factors
        elif kind == "translation":
            shift = shift + numbers(transform.get("translation"), "its translation", rank)
        elif kind != "identity":
            raise InputError(f"it has a transform of the type {str(kind)[:40]!r}, which is not read")
    xyz = [known.index(name) for name in "xyz"]
    own_unit, factor = common_unit([axes[at].get("unit") for at in xyz], unit)
    sized = bool(own_unit and transforms) or bool((scale[xyz] != 1).any())
    return known, Grid(from_centre(scale[xyz] * factor, shift[xyz] * factor), own_unit, sized), notes


def _flattened(transforms: list[Json]) -> Iterator[Json]:
    for transform in transforms:
        yield from (
            objects(transform, "transformations") if transform.get("type") == "sequence" else [transform]
        )


def label_properties(ome: Json) -> dict[int, Properties]:
    described = member(ome, "image-label", dict)
    rows: dict[int, dict[str, Any]] = {}
    for row in (*objects(described, "properties"), *objects(described, "colors")):
        id = row.get("label-value")
        if isinstance(id, int | float) and 0 < id < 2**64 and not id % 1:
            rows.setdefault(int(id), {}).update(row)
    colours = {id: row["rgba"] for id, row in rows.items() if row.get("rgba") is not None}
    colours = {id: hex_colour(numbers(rgba, f"the rgba of label {id}", 4)) for id, rgba in colours.items()}
    if len(colours) > 1 and len(set(colours.values())) == 1:
        colours = {}  # Exporters fill in one grey for all, which would make the segments look alike.
    return {id: _properties(row, colours.get(id)) for id, row in rows.items()}


def _properties(row: Json, colour: str | None) -> Properties:
    values = {key: value for key, value in row.items() if key not in ("label-value", "rgba", "id", "tags")}
    strings = {key: str(value) for key, value in values.items() if isinstance(value, str | bool)}
    # The viewer keeps numbers in 32 bits, which would round other programs' ids.
    strings |= {
        key: str(value) for key, value in values.items() if type(value) is int and abs(value) >= 2**31
    }
    amounts = {
        key: value for key, value in values.items() if type(value) in (int, float) and key not in strings
    }
    label = next((strings.pop(key) for key in _NAMES if key in strings), None)
    description = strings.pop("description", None)
    amounts = {
        key: float(value) for key, value in amounts.items() if math.isfinite(value) and abs(value) < 1e38
    }
    return Properties(label, description, amounts, (), strings | ({"color": colour} if colour else {}))
