"""Make a workload from the cutout, in igneous's environment: from_cutout.py CUTOUT WORKLOAD FOLDER

A workload of meshes is written as PLY files in FOLDER/ply, and as a volume with legacy meshes in FOLDER/vol,
which is what igneous reads. A workload of labels is a precomputed volume in FOLDER/vol.
"""

import json
import sys
from pathlib import Path

import crackle
import numpy as np
import tensorstore
import zmesh

VOXEL_NM = [32, 32, 40]
# Places in the list of segments, largest first. The second largest has the most triangles.
RANKS = {"cells": slice(3, None, 10), "giant": slice(1, 2), "specks": slice(-1000, None)}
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


def save_ply(path, vertices, faces):
    counted = np.insert(faces.view(np.uint8), 0, 3, axis=1)
    header = PLY_HEADER.format(len(vertices), len(faces)).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + vertices.tobytes() + counted.tobytes())


def save_legacy(folder, segment, vertices, faces):
    fragment = folder / f"{segment}:0:whole"
    folder.mkdir(parents=True, exist_ok=True)
    fragment.write_bytes(len(vertices).to_bytes(4, "little") + vertices.tobytes() + faces.tobytes())
    fragment.with_name(f"{segment}:0").write_text(json.dumps({"fragments": [fragment.name]}))


def describe(volume, shape):
    scale = {"key": "s0", "encoding": "raw", "size": shape, "resolution": VOXEL_NM}
    scale |= {"chunk_sizes": [[64, 64, 64]], "voxel_offset": [0, 0, 0]}
    info = {"type": "segmentation", "data_type": "uint32", "num_channels": 1}
    (volume / "info").write_text(json.dumps(info | {"mesh": "mesh", "scales": [scale]}))
    (volume / "mesh" / "info").write_text(json.dumps({"@type": "neuroglancer_legacy_mesh", "mip": 0}))


def meshes(labels, ranks):
    """Each chosen segment's id, float32 vertices in nanometres and uint32 faces, by marching cubes."""
    voxels = dict(zip(*(column.tolist() for column in np.unique(labels, return_counts=True)), strict=True))
    chosen = sorted(voxels.keys() - {0}, key=lambda segment: (-voxels[segment], segment))[ranks]
    mesher = zmesh.Mesher(VOXEL_NM)
    # A segment's surface does not depend on the other labels, and leaving them out saves most of the time.
    mesher.mesh(labels * np.isin(labels, chosen), close=True)
    for segment in chosen:
        mesh = mesher.get(segment, normals=False, reduction_factor=0)
        yield segment, mesh.vertices.astype("<f4"), np.ascontiguousarray(mesh.faces, "<u4")


def write_meshes(folder, labels, ranks):
    for segment, vertices, faces in meshes(labels, ranks):
        save_ply(folder / "ply" / f"{segment}.ply", vertices, faces)
        save_legacy(folder / "vol" / "mesh", segment, vertices, faces)
    describe(folder / "vol", list(labels.shape))


def write_ten_giants(folder, labels):
    ((_, vertices, faces),) = meshes(labels, RANKS["giant"])
    pitch = np.ptp(vertices, axis=0) + np.array(VOXEL_NM, np.float32)
    places = [np.array([x, y, 0], np.float32) * pitch for x in range(5) for y in range(2)]
    save_ply(
        folder / "ply" / "1.ply",
        np.concatenate([vertices + place for place in places]),
        np.concatenate([faces + copy * len(vertices) for copy in range(len(places))]),
    )


def write_labels(folder, labels, corner):
    scale = {"size": labels.shape, "voxel_offset": corner, "resolution": VOXEL_NM, "chunk_size": [64, 64, 64]}
    scale |= {"encoding": "compressed_segmentation", "compressed_segmentation_block_size": [8, 8, 8]}
    volume = tensorstore.open(
        {
            "driver": "neuroglancer_precomputed",
            "kvstore": {"driver": "file", "path": f"{folder / 'vol'}/"},
            "multiscale_metadata": {"type": "segmentation", "data_type": "uint32", "num_channels": 1},
            "scale_metadata": scale,
            "store_data_equal_to_fill_value": True,  # igneous refuses a volume with absent chunks
        },
        create=True,
    ).result()
    volume.write(labels[..., None]).result()


def tiled(labels):
    """Five by two copies side by side, each with ids of its own."""
    step = int(labels.max())
    copies = [np.where(labels, labels + copy * step, 0).astype(np.uint32) for copy in range(10)]
    return np.concatenate([np.concatenate(copies[:5], axis=0), np.concatenate(copies[5:], axis=0)], axis=1)


def make(labels, workload, folder):
    half = len(labels) // 2
    neuropil, corner = labels[:half, half:, :half], [0, half, 0]
    if workload == "cutout":
        write_labels(folder, labels, [0, 0, 0])
    elif workload == "neuropil":
        write_labels(folder, neuropil, corner)
    elif workload == "neuropil-x10":
        write_labels(folder, tiled(neuropil), corner)
    elif workload == "giant-x10":
        write_ten_giants(folder, labels)
    else:
        write_meshes(folder, labels, RANKS[workload])


if __name__ == "__main__":
    make(crackle.load(sys.argv[1]), sys.argv[2], Path(sys.argv[3]).resolve())
