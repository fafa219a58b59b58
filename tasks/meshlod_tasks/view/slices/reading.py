"""Open a volume as a build would, and tell from a few of its voxels how to draw it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box, Volume, triple

_SAMPLE_SHAPE = np.array((192, 192, 4))
_SAMPLED_PLACES = (0.5, 0.35, 0.65)
_MOST_OTHER_SAMPLES = 8


@dataclass(frozen=True)
class HowToRead:
    options: VolumeOptions = field(default_factory=VolumeOptions)
    unit: str | None = None
    space: str | None = None
    """None takes the one that suits `mesh_axes`."""
    referential: str | None = None
    mesh_axes: str | None = None
    """The anatomical directions of the meshes, such as `RAS`."""

    @property
    def keeps_precomputed(self) -> bool:
        """Whether a precomputed volume is then read as the viewer reads it."""
        return not (self.options.voxel_size or self.options.frame) and self.unit in (None, "nm", "voxel")

    def with_options(self, options: VolumeOptions) -> "HowToRead":
        return replace(self, options=options)

    def open(self, location: str, image: bool = False) -> Volume:
        options = replace(self.options, frame=self.options.frame or 0)
        unit = None if self.unit == "voxel" else self.unit
        volume = open_volume(location, options, unit, self.space or "stored", self.referential, image)
        if not self.space and self.mesh_axes == "RAS" and volume.axes not in (None, "RAS"):
            return replace(self, space="ras").open(location, image)  # As after `build --space ras`.
        return volume


@contextmanager
def refusing(flag: str, location: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ConfigError(f"{flag}: {location}: {error}") from None


def holds_labels(location: str, how: HowToRead) -> bool:
    """By the tests with which `build` refuses an image, on the voxels at the centre."""
    try:
        volume = how.open(location)
        volume.read(_sample_box(volume, np.multiply(volume.shape, 0.5)))
    except InputError:
        image = how.open(location, image=True)  # Whatever is wrong with the file is raised here.
        image.values(_sample_box(image, np.multiply(image.shape, 0.5)))
        return False
    return True


def contrast_of(image: Volume) -> tuple[float, float] | None:
    """The values to draw black and white. The viewer would spread the type's whole range between those."""
    places = (_sample_box(image, np.multiply(image.shape, share)) for share in _SAMPLED_PLACES)
    # The middle of a sparse volume may be empty.
    stored = islice(image.stored(), _MOST_OTHER_SAMPLES)
    others = ([_sample_box(image, np.add(*box) / 2)] for box, _ in stored)
    for boxes in chain([places], others):
        values = np.concatenate([image.values(box).ravel() for box in boxes]).astype(float)
        values = values[np.isfinite(values)]
        # Zeros are mostly padding, or what a mask has taken away, and would outnumber the tissue.
        for shades in (values[values != 0], values):
            low, high = np.percentile(shades, (0.2, 99.9)) if len(shades) else (0, 0)
            if low < high:
                digits = 0 if image.dtype.kind in "biu" else 3 - int(np.floor(np.log10(high - low)))
                return round(float(low), digits or None), round(float(high), digits or None)
    return None


def _sample_box(volume: Volume, centre: np.ndarray) -> Box:
    low = np.maximum(centre - _SAMPLE_SHAPE // 2, 0).astype(int)
    return Box(triple(low), triple(np.minimum(low + _SAMPLE_SHAPE, volume.shape)))
