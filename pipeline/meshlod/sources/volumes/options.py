"""How a label volume is read and meshed. Each field is also a config key and a flag."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.errors import ConfigError
from meshlod.option import option

MESH_DECIDING_KEYS = ("masks", "threshold", "components", "background")
"""These give the same ids another meaning, so an update may not change them."""
LISTING_KEYS = ("mapping", "ids", "exclude_ids")
"""These may hold paths or millions of numbers, which belong neither in a record nor in a task."""


@dataclass(frozen=True, slots=True)
class VolumeOptions:
    voxels: bool = option(False, "Mesh a precomputed volume although its info names other meshes.")
    ids: tuple[int | str, ...] = option(
        (),
        "Mesh only these objects. A file has one id on each line, or is a table.",
        metavar="ID,ID|FILE",
        ids=True,
    )
    min_voxels: int = option(1, "Leave out objects with fewer voxels in the whole volume.", metavar="N")
    mip: int = option(0, "Which scale of a multiscale volume to mesh, where 0 is the finest.", metavar="N")
    frame: int | None = option(
        None,
        "Which time point or channel to mesh, counted from 0. Default: the first time point.",
        metavar="N",
    )
    box: tuple[int, ...] = option(
        (), "Mesh only the voxels from the first corner up to the second.", metavar="X0,Y0,Z0,X1,Y1,Z1"
    )
    voxel_size: tuple[float, ...] = option(
        (), "The size of a voxel in --unit, in place of what the file says.", metavar="X,Y,Z"
    )
    force_labels: bool = option(
        False, "Mesh a volume of whole numbers although it looks like an intensity image."
    )
    smooth: bool = option(True, "Smooth the steps between voxels, as is the default, or keep them.")
    detail: str = option(
        "auto",
        "Follow the smooth shape, as suits atlases and scans, or take the fewest bytes.",
        choices=("auto", "smooth", "compact"),
    )
    require_chunks: bool = option(False, "Refuse a volume with an absent chunk, which otherwise reads as 0.")
    exclude_ids: tuple[int | str, ...] = option(
        (), "Leave out these objects, given as for --ids.", metavar="ID,ID|FILE", ids=True
    )
    mapping: str | None = option(
        None,
        "A table of two columns: a label, such as a supervoxel, and the object that it belongs to.",
        path=True,
    )
    unmapped: str = option(
        "keep",
        "Labels that the mapping lacks: 'keep' them as objects of their own, or 'drop' them.",
        choices=("keep", "drop"),
    )
    parents: bool = option(False, "Mesh each region of the table's hierarchy with all its descendants.")
    masks: bool = option(False, "Make one object of each file, or frame, and name it after the file.")
    threshold: float | None = option(
        None, "Voxels of this value or more are inside. For images and probability maps.", metavar="T"
    )
    components: bool = option(False, "Make an object of each part whose voxels are connected by faces.")
    background: int = option(0, "The value that is no object.", metavar="V")

    def __post_init__(self) -> None:
        for key in ("ids", "exclude_ids"):
            if wrong := [id for id in getattr(self, key) if not isinstance(id, str) and not 0 < id < 2**64]:
                raise ConfigError(f"{key} must be labels from 1 to 2^64 - 1, not {wrong[0]}")
        if self.detail not in ("auto", "smooth", "compact"):
            raise ConfigError(f"detail must be auto, smooth or compact, not {self.detail!r}")
        for key in ("min_voxels", "mip", "frame"):
            if (getattr(self, key) or 0) < 0:
                raise ConfigError(f"{key} cannot be negative")
        if self.box and (len(self.box) != 6 or any(self.box[at] >= self.box[at + 3] for at in range(3))):
            raise ConfigError("box must be X0,Y0,Z0,X1,Y1,Z1, with the second corner beyond the first")
        if len(self.voxel_size) not in (0, 1, 3) or not all(0 < size < math.inf for size in self.voxel_size):
            raise ConfigError("voxel_size must be one positive number, or three for x, y and z")
        self._check_grouping()

    def _check_grouping(self) -> None:
        if self.unmapped not in ("keep", "drop"):
            raise ConfigError(f"unmapped must be keep or drop, not {self.unmapped!r}")
        if self.threshold is not None and not math.isfinite(self.threshold):
            raise ConfigError(f"threshold must be a finite number, not {self.threshold}")
        if not -(2**63) <= self.background < 2**64:
            raise ConfigError(f"background must be from -2^63 to 2^64 - 1, not {self.background}")
        if self.masks and self.components:
            raise ConfigError("masks and components cannot both be set: a mask is one object")
        for key in ("masks", "components"):
            for other in ("mapping", "parents"):
                if getattr(self, key) and getattr(self, other):
                    raise ConfigError(
                        f"{key} and {other} cannot both be set: {other} groups a volume's own labels, "
                        f"which {key} replaces"
                    )


def spells_ids(text: str) -> bool:
    """Otherwise it names a file."""
    return re.fullmatch(r"[-+0-9\s,;\[\]]*", text) is not None


def id_list(value: Any) -> list[Any]:
    """Ids as numbers and files as text, from `1,2,3`, a path, an array or a collection of these."""
    if isinstance(value, str) and spells_ids(value):
        words = re.findall(r"[^\s,;\[\]]+", value)
        if wrong := [word for word in words if not re.fullmatch(r"[-+]?[0-9]{1,40}", word)]:
            raise ConfigError(f"expected ids such as 1,2,3 or a file of ids, found {wrong[0]!r:.80}")
        return list(map(int, words))
    if isinstance(value, str | os.PathLike):
        return [os.fspath(value)]
    if hasattr(value, "__array__"):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, list | tuple | set | frozenset | range):
        return [id for item in value for id in ((item,) if type(item) is int else id_list(item))]
    if isinstance(value, float) and value >= 2**53:
        raise ConfigError(f"the id {value:g} is a floating-point number, so its last digits are lost")
    if not isinstance(value, int | float) or value % 1:
        raise ConfigError(f"expected ids such as 1,2,3 or a file of ids, found {value!r:.80}")
    return [int(value)]
