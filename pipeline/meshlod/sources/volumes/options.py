"""How a label volume is read and meshed. Each field is also a config key and a flag."""

import math
from dataclasses import dataclass

from meshlod.errors import ConfigError
from meshlod.option import option


@dataclass(frozen=True, slots=True)
class VolumeOptions:
    voxels: bool = option(False, "Mesh a precomputed volume although its info names other meshes.")
    ids: tuple[int, ...] = option((), "Mesh only these labels.", metavar="ID,ID")
    min_voxels: int = option(1, "Leave out labels with fewer voxels in the whole volume.", metavar="N")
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

    def __post_init__(self) -> None:
        if wrong := [id for id in self.ids if not 0 < id < 2**64]:
            raise ConfigError(f"ids must be labels from 1 to 2^64 - 1, not {wrong[0]}")
        if self.detail not in ("auto", "smooth", "compact"):
            raise ConfigError(f"detail must be auto, smooth or compact, not {self.detail!r}")
        for key in ("min_voxels", "mip", "frame"):
            if (getattr(self, key) or 0) < 0:
                raise ConfigError(f"{key} cannot be negative")
        if self.box and (len(self.box) != 6 or any(self.box[at] >= self.box[at + 3] for at in range(3))):
            raise ConfigError("box must be X0,Y0,Z0,X1,Y1,Z1, with the second corner beyond the first")
        if len(self.voxel_size) not in (0, 1, 3) or not all(0 < size < math.inf for size in self.voxel_size):
            raise ConfigError("voxel_size must be one positive number, or three for x, y and z")
