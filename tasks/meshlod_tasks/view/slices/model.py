"""A volume as the viewer needs it, whatever its format."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from meshlod.errors import ConfigError
from meshlod.storage import Store

if TYPE_CHECKING:
    from meshlod.sources.volumes.volume import Box, Volume

ReadObjects = Callable[["Volume", "Box"], np.ndarray]
"""Gives the objects' ids in a box of a volume."""


class UnviewableError(ConfigError):
    """The viewer could draw no slices of this volume. The text says why."""


class UndecodableError(UnviewableError):
    """The chunks are in an encoding that the viewer lacks, though meshlod may be able to convert them."""


class Chunks(Protocol):
    def names(self) -> Iterator[str]: ...

    def read(self, name: str) -> bytes | None: ...


@dataclass(frozen=True, eq=False)
class Slices:
    store: Store
    """The folder that the viewer opens, or the volume that is converted for it."""
    scheme: str
    """The viewer's name for the format: precomputed, zarr2, zarr3 or n5."""
    voxel_size: np.ndarray
    """(3,) nanometres along x, y and z."""
    bounds: np.ndarray
    """(2, 3): the lowest and the highest corner, in nanometres."""
    is_image: bool
    """Whether the voxels are intensities and not labels."""
    metadata: Mapping[str, bytes]
    """The small files that describe the volume, by name, as `view` and `site` give them to the viewer."""
    folders: tuple[str, ...]
    """Those that hold the chunks, one for each scale. "" is the store itself."""
    chunk_name: re.Pattern[str]
    """Matches the name of a chunk within such a folder."""
    sharded: bool = False
    """Whether the viewer reads the chunks' files by range."""
    transform: dict[str, Any] | None = None
    """The source transform, in the viewer's JSON, that puts the voxels where meshlod reads them to be."""
    other_axes: tuple[str, ...] = ()
    """The transform's names for dimensions such as time, of which the first index is shown."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """A precomputed volume's `info` as it is stored, which is what a link's viewer reads."""
    unlinkable: str | None = None
    """Why the viewer would refuse the volume as it is stored, though it accepts `metadata`."""
    contrast: tuple[float, float] | None = None
    """The intensities of an image that are drawn black and white."""
    axes: str | None = None
    """The anatomical directions in which x, y and z grow, such as `RAS`."""
    converted: Chunks | None = None
    """Makes the chunks, where the viewer cannot read the stored ones."""


def metres(nanometres: float) -> float:
    """For the viewer's dimensions, without the stray last digits that would lengthen a link."""
    return float(f"{nanometres * 1e-9:.9g}")
