"""Volumes whose labels are made from another's values: by a threshold, another background, or as a mask."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.sources.grouping.model import ZERO_LABEL, ZERO_NAME
from meshlod.sources.volumes.chunked import MOST_VOXELS_UNSEEN
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box, Triple, Volume


def named(label: str | None) -> Properties:
    return Properties(label, None, {}, (), {})


class DerivedVolume(Volume):
    """On the grid of `source`. `recipe` goes into each stamp, so that other settings mesh the blocks anew."""

    def __init__(self, source: Volume, recipe: str, fills_gaps: bool = False) -> None:
        """With `fills_gaps`, the zeros outside the stored boxes are an object."""
        vars(self).update({name: value for name, value in vars(source).items() if not name.startswith("_")})
        self._source, self._recipe, self._fills_gaps = source, recipe, fills_gaps

    @property
    def whole_shape(self) -> Triple:
        return self._source.whole_shape

    def stored(self) -> Iterator[tuple[Box, str | None]]:
        if self._fills_gaps and math.prod(self.shape) > MOST_VOXELS_UNSEEN:
            raise InputError(
                f"the value 0 is inside an object, so all {math.prod(self.shape):.2g} voxels would be read: "
                "choose a --box"
            )
        stores_any = False
        for box, stamp in self._source.stored():
            stores_any = True
            yield box, stamp and f"{self._recipe}-{stamp}"
        if self._fills_gaps and stores_any:
            yield self.bounds, self._recipe

    def part(self, box: Box) -> Self:
        part = copy.copy(self)
        part._source, part.properties = self._source.part(box), {}
        return part


class Thresholded(DerivedVolume):
    """The label 1 where the value is at least `threshold`."""

    def __init__(self, source: Volume, threshold: float, background: int) -> None:
        super().__init__(source, f"from{float(threshold)!r}but{background}", fills_gaps=threshold <= 0)
        self._threshold, self._background = float(threshold), background
        self.dtype, self.properties, self.layers = np.dtype(np.uint8), {}, 1

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        inside = map(self._inside, (self._source.values(box, at) for at in range(self._source.layers)))
        return _union(inside)

    def _inside(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind in "iu":
            inside = values >= math.ceil(self._threshold)  # Exact, also beyond 2^53.
        else:
            # Compared in the values' own type, so that a stored 0.7 reaches a threshold of 0.7.
            with np.errstate(over="ignore"):
                inside = values >= self._threshold
        return inside & (values != self._background) if self._background else inside


class OtherBackground(DerivedVolume):
    """`background` becomes 0. The viewer cannot show the id 0, so that value becomes `ZERO_LABEL`."""

    def __init__(self, source: Volume, background: int) -> None:
        super().__init__(source, f"but{background}", fills_gaps=source.fill != background)
        self._background = background
        self.properties = {**source.properties, ZERO_LABEL: source.properties.get(0) or named(ZERO_NAME)}

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        values = self._source.values(box, layer)
        values = values.view(np.uint8) if values.dtype == bool else values
        outside = (np.rint(values) if values.dtype.kind == "f" else values) == self._background
        labels = self._source.as_labels(np.where(outside, values.dtype.type(0), values))
        zeros = (labels == 0) & ~outside & (values == values)  # NaN is background too.
        return np.where(zeros, np.uint64(ZERO_LABEL), labels) if zeros.any() else labels


class MaskOrigin(NamedTuple):
    location: str
    options: VolumeOptions


class MaskVolume(DerivedVolume):
    """The label 1 for all that is inside, whatever `id` is, so that a new id meshes nothing."""

    def __init__(self, source: Volume, options: VolumeOptions, id: int, name: str | None) -> None:
        self.id, self.name, self.frame = id, name, options.frame or 0
        super().__init__(with_values_applied(source, options), f"mask{self.frame}")
        self.dtype, self.properties, self.layers = np.dtype(np.uint8), {id: named(name)}, 1
        self.location += f", frame {self.frame}" if source.frames > 1 else ""
        self.origins = [MaskOrigin(source.location, replace(options, ids=(), exclude_ids=()))]
        self._others: list[Volume] = []

    def join(self, other: "MaskVolume") -> None:
        """Take in another mask on the same grid."""
        self._others.append(other)
        self.origins += other.origins
        self.chunk = None

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        own = (self._source.read(box, at) for at in range(self._source.layers))
        return _union(labels != 0 for labels in chain(own, (other.read(box) for other in self._others)))

    def stored(self) -> Iterator[tuple[Box, str | None]]:
        return chain(super().stored(), *(other.stored() for other in self._others))

    def part(self, box: Box) -> Self:
        part = super().part(box)
        part._others = [other.part(box) for other in self._others]
        return part


def with_values_applied(volume: Volume, options: VolumeOptions) -> Volume:
    """The same volume, stamps and all, if there is neither a threshold nor another background."""
    if options.threshold is not None:
        return Thresholded(volume, options.threshold, options.background)
    return OtherBackground(volume, options.background) if options.background else volume


def _union(layers: Iterator[np.ndarray]) -> np.ndarray:
    inside = next(layers)
    for layer in layers:
        inside |= layer
    return inside.view(np.uint8)
