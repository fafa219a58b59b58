"""What each format's reader is told, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.sources.volumes.grid import Vector, VoxelGrid
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.scaling import Scaling
from meshlod.sources.volumes.volume import Box, Triple

Stored = Iterator[tuple[Box, str | None]]

MOST_SHOWN = 8


class ReadRequest(NamedTuple):
    options: VolumeOptions
    unit: str | None = None
    """Takes the place of the file's own."""
    space: str = "stored"
    referential: str | None = None
    raw: bool = False
    """Whether the values may be other than labels."""


class Voxels(ABC):
    """The values of a volume as they are stored. Its members mean what those of `Volume` do."""

    shape: Triple
    chunk: Triple | None = None
    dtype: np.dtype
    fill: float = 0
    layers: int = 1
    frames: int = 1
    require_chunks: bool = False
    is_offset: bool = False
    """Whether a stored 0 stands for another value."""
    array_location: str | None = None
    array_axes: Triple = (0, 1, 2)
    layout: str = ""
    """Whatever decides the values besides the stamped files, such as their type."""

    @abstractmethod
    def values(self, box: Box, layer: int) -> np.ndarray:
        """An (x, y, z) array of any type."""

    @abstractmethod
    def stored(self, within: Box) -> Stored:
        """Boxes may reach beyond `within`, or lie outside it."""

    def crop(self, box: Box) -> None:  # noqa: B027
        """Promise that nothing outside this box will be read."""

    def part(self, box: Box) -> "Voxels":
        return self

    @property
    def chunk_bytes(self) -> int:
        """The most that is decoded at once."""
        return 0


class Opened(NamedTuple):
    voxels: Voxels
    grid: VoxelGrid
    notes: Sequence[str] = ()
    properties: Mapping[int, Properties] = {}
    location: str | None = None
    """One name for a pair of files, whichever of the two was given."""
    scales: Sequence[Vector] = ()
    """The voxel size of each scale, as a multiple of the one that is opened."""
    scaling: Scaling | None = None
    warnings: Sequence[str] = ()


def check_mip(mip: int, scales: int = 1) -> None:
    if mip >= scales:
        known = "only one scale" if scales == 1 else f"the scales 0 to {scales - 1}"
        raise InputError(f"--mip {mip} was asked for, but it has {known}")


def choose_frame(frame: int | None, times: int = 1, channels: int = 1) -> tuple[int, list[str]]:
    """The number of the time point or channel to read, and a note if others are passed over."""
    count = times * channels
    if frame is None and channels > 1:
        raise InputError(
            f"it has {channels:,} channels, so it is a colour or multichannel image; "
            "if one channel holds labels, choose it with --frame"
        )
    if frame is None:
        return 0, [f"only the first of its {count:,} frames is meshed (see --frame)"] * (count > 1)
    if frame >= count:
        known = "only one frame" if count == 1 else f"the frames 0 to {count - 1}"
        raise InputError(f"--frame {frame} was asked for, but it has {known}")
    return frame, []


def frame_indices(frame: int, sizes: Sequence[int]) -> list[int]:
    """A frame's index along each of the axes, of which the last runs fastest."""
    indices = []
    for size in reversed(sizes):
        frame, index = divmod(frame, size)
        indices.append(index)
    return indices[::-1]


def only_one(names: Sequence[str], what: str) -> str:
    if not names:
        raise InputError(f"it is a group that holds no {what}")
    if len(names) > 1:
        shown = ", ".join(name[:80] for name in names[:MOST_SHOWN]) + ", ..." * (len(names) > MOST_SHOWN)
        raise InputError(f"it holds several {what}, so add one of these to its path: {shown}")
    return names[0]


def hex_colour(channels: Sequence[float]) -> str:
    """From red, green and blue between 0 and 255."""
    return "#" + "".join(f"{round(min(max(value, 0), 255)):02x}" for value in channels[:3])
