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
RANKS = {"cells": slice(3, None, 10), "giant": slice(1, 2)}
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


def precomputed(folder, shape, dtype, corner=(0, 0, 0)):
    scale = {"size": shape, "voxel_offset": corner, "resolution": VOXEL_NM, "chunk_size": [64, 64, 64]}
    scale |= {"encoding": "compressed_segmentation", "compressed_segmentation_block_size": [8, 8, 8]}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": {"driver": "file", "path": f"{folder / 'vol'}/"},
        "multiscale_metadata": {"type": "segmentation", "data_type": dtype.name, "num_channels": 1},
        "scale_metadata": scale,
        "store_data_equal_to_fill_value": True,  # igneous refuses a volume with absent chunks
    }
    return tensorstore.open(spec, create=True).result()[..., 0].translate_to[0]


def write_labels(folder, labels, corner=(0, 0, 0), copies=1):
    """The copies lie in a row along x."""
    width, *others = labels.shape
    volume = precomputed(folder, [copies * width, *others], labels.dtype, corner)
    for copy in range(copies):
        volume[copy * width : (copy + 1) * width].write(labels).result()


def write_both_chunkings(folder, labels):
    """A wide slab as two Zarr arrays, with the axes z, y, x."""
    slab = np.tile(labels[:, :, : len(labels) // 8], (2, 2, 1)).T
    for name, chunks in (("slices", [1, *slab.shape[1:]]), ("cubes", [64, 64, 64])):
        metadata = {"shape": slab.shape, "chunks": chunks, "dtype": "<u4"}
        metadata["compressor"] = {"id": "zlib", "level": 1}
        spec = {"driver": "zarr", "kvstore": f"file://{folder}/{name}.zarr/", "metadata": metadata}
        tensorstore.open(spec, create=True).result().write(slab).result()


def write_supervoxels(folder, labels):
    """An id holds its cell's label, and its place in a slanted grid of 50 voxels."""
    axes = np.indices(labels.shape, np.uint64, sparse=True)
    ids = labels.astype(np.uint64)
    for axis in range(3):
        ids <<= 8
        ids += (axes[axis] + axes[(axis + 1) % 3] // 3) // 50
    ids += 2**56
    ids[labels == 0] = 0
    write_labels(folder, ids)
    rows = [f"{part},{(part - 2**56) >> 24}\n" for part in np.unique(ids).tolist() if part]
    (folder / "mapping.csv").write_text("supervoxel_id,root_id\n" + "".join(rows))


def dust(layers):
    """A box of two or three voxels a side in each cell of a grid, which has 100 x 100 cells to a layer."""
    grid, random = (100, 100, layers), np.random.default_rng(0)
    ids = (2**59 + 977 * random.permutation(np.prod(grid))).astype(np.uint64).reshape(grid)
    sides = random.integers(2, 4, (3, *grid))
    labels = np.zeros([4 * cells for cells in grid], np.uint64)
    for x, y, z in np.ndindex(3, 3, 3):
        labels[x::4, y::4, z::4] = np.where((sides[0] > x) & (sides[1] > y) & (sides[2] > z), ids, 0)
    return labels


def make(labels, workload, folder):
    half = len(labels) // 2
    makers = {
        "cutout": lambda: write_labels(folder, labels),
        "neuropil": lambda: write_labels(folder, labels[:half, half:, :half], [0, half, 0]),
        "supervoxels": lambda: write_supervoxels(folder, labels),
        "tangle-x10": lambda: write_labels(folder, labels % 2, copies=10),
        "slab": lambda: write_both_chunkings(folder, labels),
        "dust": lambda: write_labels(folder, dust(10)),
        "dust-x10": lambda: write_labels(folder, dust(100)),
    }
    makers.get(workload, lambda: write_meshes(folder, labels, RANKS[workload]))()


if __name__ == "__main__":
    make(crackle.load(sys.argv[1]), sys.argv[2], Path(sys.argv[3]).resolve())
