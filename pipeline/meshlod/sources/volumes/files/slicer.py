"""The segments of 3D Slicer's .seg.nrrd: names, colours, and layers in which label values repeat."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.sources.volumes.files.raster import Raster
from meshlod.sources.volumes.labels import as_labels
from meshlod.sources.volumes.volume import Box
from meshlod.sources.volumes.voxels import hex_colour


class SlicerSegment(NamedTuple):
    layer: int
    value: int | None
    """None before Slicer 4.11, which gave each segment a layer to itself."""
    properties: Properties


def segments_in(header: Mapping[str, Any]) -> list[SlicerSegment]:
    fields: dict[int, dict[str, str]] = {}
    for key, text in header.items():
        if found := re.fullmatch(r"Segment([0-9]{1,9})_(\w+)", key):
            fields.setdefault(int(found[1]), {})[found[2]] = text
    return [_segment(number, fields[number]) for number in sorted(fields)]


def _segment(number: int, fields: Mapping[str, str]) -> SlicerSegment:
    try:
        value = int(fields["LabelValue"]) if "LabelValue" in fields else None
        layer = int(fields.get("Layer", number if value is None else 0))
        colour = {}
        if "Color" in fields:
            red, green, blue = (255 * float(word) for word in fields["Color"].split())
            colour = {"color": hex_colour((red, green, blue))}
        if layer < 0 or (value is not None and not 0 < value < 2**63):
            raise ValueError
    except ValueError:
        raise InputError(f"the layer, label value or colour of its Segment{number} is not valid") from None
    return SlicerSegment(layer, value, Properties(fields.get("Name") or None, None, {}, (), colour))


class Layers(Raster):
    def number(self, segments: list[SlicerSegment], notes: list[str]) -> dict[int, Properties]:
        """Give each segment an id: its label value, or if an earlier one has that, one above all values."""
        self.layers, self.frames = self.frames, 1
        self._ids: dict[tuple[int, int | None], int] = {}
        properties: dict[int, Properties] = {}
        spare = max(segment.value or 1 for segment in segments)
        for layer, value, described in sorted(segments, key=lambda segment: segment.layer):
            if layer >= self.layers:
                raise InputError(f"its header puts a segment in layer {layer}, but it has {self.layers}")
            if (layer, value) in self._ids:
                notes.append(
                    f"{described.label!r} has the same voxels as an earlier segment, and is left out"
                )
                continue
            if (id := value or 1) in properties:
                id = spare = spare + 1
                if value:
                    notes.append(
                        f"{described.label!r} has the id {id}, since another layer has its label {value}"
                    )
            self._ids[layer, value], properties[id] = id, described
        if self.layers > 1 or (0, None) in self._ids:
            self.dtype = np.min_scalar_type(max(self._ids.values()))
        return properties

    def values(self, box: Box, layer: int) -> np.ndarray:
        values = as_labels(super().values(box, layer))
        if self.layers == 1 and (0, None) not in self._ids:
            return values
        labels = np.zeros_like(values, self.dtype)
        for value in np.unique(values[values != 0]).tolist():
            if not (id := self._ids.get((layer, value)) or self._ids.get((layer, None))):
                raise InputError(f"layer {layer} holds the value {value}, which no segment of its header has")
            labels[values == value] = id
        return labels
