"""The one interface through which a label volume is read."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from meshlod.annotations.properties import Properties

Triple = tuple[int, int, int]


class Box(NamedTuple):
    """The voxels from `low` up to but not including `high`, as x, y, z indices."""

    low: Triple
    high: Triple

    @property
    def shape(self) -> Triple:
        return triple(high - low for low, high in zip(self.low, self.high, strict=True))

    def moved(self, by: Iterable[int]) -> "Box":
        x, y, z = by
        return Box(*((corner[0] + x, corner[1] + y, corner[2] + z) for corner in self))

    def overlap(self, other: "Box") -> "Box | None":
        low, high = triple(map(max, self.low, other.low)), triple(map(min, self.high, other.high))
        return Box(low, high) if low[0] < high[0] and low[1] < high[1] and low[2] < high[2] else None

    def slices(self, origin: Triple = (0, 0, 0)) -> tuple[slice, ...]:
        """Where the box lies in an array whose first voxel is at `origin`."""
        return tuple(slice(low - at, high - at) for low, high, at in zip(*self, origin, strict=True))


def triple(values: Iterable[int]) -> Triple:
    x, y, z = map(int, values)
    return x, y, z


class Volume(ABC):
    """A grid of labels, where 0 is the background. Indices start at 0 whatever the file's own offset.

    Opening one reads its metadata and no voxels. It can be pickled, and is then read on a worker.
    """

    location: str
    """The path or address, for messages."""
    shape: Triple
    affine: np.ndarray
    """(3, 4), from index space to `unit`. Voxel (i, j, k) fills the cube from there to (i+1, j+1, k+1)."""
    unit: str
    """nm, um or mm."""
    chunk: Triple | None = None
    """The size of the boxes that are stored apart, or None if the volume is one file."""
    chunk_origin: Triple = (0, 0, 0)
    """A corner of the grid of chunks, which a cropped volume does not start on."""
    layers: int = 1
    """More than one where segments overlap. Each label occurs in only one layer."""
    properties: Mapping[int, Properties] = {}
    """The names and colours that the volume gives its labels."""
    notes: tuple[str, ...] = ()
    """What was assumed or left unapplied, for the build's summary."""
    space: str | None = None
    """The coordinate space that the file declares, named as `Surface.space` is."""
    axes: str | None = None
    """The anatomical directions in which x, y and z grow after `affine`, such as `RAS`."""
    array_location: str | None = None
    """The Zarr or N5 array that is read, which may lie below `location`."""
    array_axes: Triple = (0, 1, 2)
    """Which of that array's axes, in the order of its metadata, are x, y and z."""

    dtype: np.dtype = np.dtype(np.uint64)
    """The type of `values`."""
    fill: float = 0
    """The value of absent chunks. Unless it is 0, `stored` covers the whole volume."""
    frames: int = 1
    """How many time points and channels there are to choose from."""
    scales: tuple[tuple[float, ...], ...] = ()
    """The voxel size of each scale in `unit`, finest first and this one among them; or none."""
    warnings: tuple[str, ...] = ()
    """What is probably not as the user means it."""
    placed_anew: str | None = None
    """What decides the place or the unit here, but was not applied in datasets of mesher version 1."""
    reading_bytes: int = 0
    """The memory that a process needs for reading, besides the boxes that it asks for."""

    @abstractmethod
    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        """The (x, y, z) labels of a box within `shape`, as unsigned integers in any memory order.

        Raises InputError where the values are not labels or the data is damaged.
        """

    def values(self, box: Box, layer: int = 0) -> np.ndarray:
        """As `read`, but of any type, scaled as the file says, and not checked to be labels."""
        return self.read(box, layer)

    @abstractmethod
    def stored(self) -> Iterator[tuple[Box, str | None]]:
        """The boxes that hold data, found without reading voxels. Everything outside them is 0.

        Each has a stamp that changes when its content does, or None where the store cannot tell.
        Once it has been run to its end, a listed chunk that is gone is an error to `read`, also in a `part`.
        """

    def part(self, box: Box) -> "Volume":
        """What to send to a worker that will read only within this box."""
        return self

    def as_labels(self, values: np.ndarray) -> np.ndarray:
        """What `read` makes of `values`."""
        return values

    def doubt_about(self, largest_label: int) -> str | None:
        """A warning, if the values' type cannot tell labels this large from their neighbours."""
        if self.dtype.kind != "f" or largest_label < (exact := 2 ** (np.finfo(self.dtype).nmant + 1)):
            return None
        return (
            f"its labels are stored as {self.dtype.name}, which may have changed or merged ids above "
            f"{exact:,}, such as {largest_label}; save them as integers from their source"
        )

    @property
    def whole_shape(self) -> Triple:
        """The shape without `box`."""
        return self.shape

    @property
    def bounds(self) -> Box:
        return Box((0, 0, 0), self.shape)
