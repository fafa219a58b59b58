"""Mesh the cutout into the workloads, in igneous's environment: mesh_cutout.py CUTOUT FOLDER

Each workload is written as PLY files, and as a volume with legacy meshes, which is what igneous reads.
"""

import json
import sys
from pathlib import Path

import crackle
import numpy as np
import zmesh

VOXEL_NM = [32, 32, 40]
PLY_HEADER = """\
ply
format binary_little_endian 1.0
element vertex {}
property float x
property float y
property float z
element face {}
property list uchar int vertex_indices
end_header
"""


def save(folder, segment, mesh):
    vertices, faces = mesh.vertices.astype("<f4"), np.ascontiguousarray(mesh.faces, "<u4")
    counted = np.insert(faces.view(np.uint8), 0, 3, axis=1)
    header = PLY_HEADER.format(len(vertices), len(faces)).encode()
    (folder / "ply" / f"{segment}.ply").write_bytes(header + vertices.tobytes() + counted.tobytes())
    fragment = folder / "vol" / "mesh" / f"{segment}:0:whole"
    fragment.write_bytes(len(vertices).to_bytes(4, "little") + vertices.tobytes() + faces.tobytes())
    fragment.with_name(f"{segment}:0").write_text(json.dumps({"fragments": [fragment.name]}))


def describe(volume, shape):
    scale = {"key": "s0", "encoding": "raw", "size": shape, "resolution": VOXEL_NM}
    scale |= {"chunk_sizes": [[64, 64, 64]], "voxel_offset": [0, 0, 0]}
    info = {"type": "segmentation", "data_type": "uint32", "num_channels": 1}
    (volume / "info").write_text(json.dumps(info | {"mesh": "mesh", "scales": [scale]}))
    (volume / "mesh" / "info").write_text(json.dumps({"@type": "neuroglancer_legacy_mesh", "mip": 0}))


if __name__ == "__main__":
    labels = crackle.load(sys.argv[1])
    voxels = dict(zip(*(column.tolist() for column in np.unique(labels, return_counts=True)), strict=True))
    by_size = sorted(voxels.keys() - {0}, key=lambda segment: (-voxels[segment], segment))
    mesher = zmesh.Mesher(VOXEL_NM)
    mesher.mesh(labels, close=True)
    # The second largest segment has the most triangles.
    for name, segments in (("cells", by_size[3::10]), ("giant", by_size[1:2]), ("specks", by_size[-1000:])):
        folder = Path(sys.argv[2], name)
        for part in ("ply", "vol/mesh"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        for segment in segments:
            save(folder, segment, mesher.get(segment, normals=False, reduction_factor=0))
        describe(folder / "vol", list(labels.shape))
