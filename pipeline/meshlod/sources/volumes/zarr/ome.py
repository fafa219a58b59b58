"""The colours and properties that an OME-Zarr label image gives its labels."""

import math
from typing import Any

from meshlod.annotations.properties import Properties
from meshlod.sources.volumes.metadata import Json, member, numbers, objects
from meshlod.sources.volumes.voxels import hex_colour

_NAMES = ("name", "label", "class")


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
