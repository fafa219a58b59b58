"""How a label volume is read and meshed. Each field is also a config key and a flag."""

from dataclasses import dataclass

from meshlod.option import option


@dataclass(frozen=True, slots=True)
class VolumeOptions:
    voxels: bool = option(False, "Mesh a precomputed volume although its info names other meshes.")
    ids: tuple[int, ...] = option((), "Mesh only these labels.", metavar="ID,ID")
    min_voxels: int = option(1, "Leave out labels with fewer voxels in the whole volume.", metavar="N")
    mip: int = option(0, "Which scale of a multiscale volume to mesh, where 0 is the finest.", metavar="N")
    box: tuple[int, ...] = option(
        (), "Mesh only the voxels from the first corner up to the second.", metavar="X0,Y0,Z0,X1,Y1,Z1"
    )
    voxel_size: tuple[float, ...] = option(
        (), "The size of a voxel in --unit, in place of what the file says.", metavar="X,Y,Z"
    )
    smooth: bool = option(True, "Smooth the steps between voxels, as is the default, or keep them.")
