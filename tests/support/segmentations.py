"""A small label volume, and meshes that lie exactly on its voxels."""

import gzip
import json
from itertools import product

import brotli
import numpy as np
import trimesh

from meshlod.precomputed.properties import SegmentProperties
from support.datasets import Parts, fragment, write_dataset

BOXES = {1: ((2, 2, 2), (14, 22, 14)), 2: ((16, 2, 2), (30, 14, 14)), 3: ((16, 16, 4), (26, 22, 12))}
"""Each label's first voxel, and the one after its last."""
NAMES = {1: "<img src=x onerror=document.title=1>", 2: "</script><b>two", 3: "three"}
COLOURS = {1: "#e02010", 2: "#10c040", 3: "#f0d000"}
VOXEL_SIZE = (8, 10, 20)
OFFSET = (100, -40, 7)

_CHUNK = 16
_PACKERS = {"": bytes, ".gz": gzip.compress, ".br": brotli.compress}


def three_boxes():
    labels = np.zeros((32, 24, 16), np.uint32)
    for label, (low, high) in BOXES.items():
        labels[tuple(map(slice, low, high))] = label
    return labels


def write_segmentation(folder, labels, suffix="", **members):
    """A raw precomputed volume. With `suffix`, its chunks are compressed as CloudVolume leaves them."""
    (folder / "s0").mkdir(parents=True)
    for corner in product(*(range(0, side, _CHUNK) for side in labels.shape)):
        chunk = labels[tuple(slice(start, start + _CHUNK) for start in corner)]
        low = np.add(corner, OFFSET)
        name = "_".join(f"{start}-{end}" for start, end in zip(low, low + chunk.shape, strict=True))
        (folder / "s0" / (name + suffix)).write_bytes(_PACKERS[suffix](chunk.tobytes("F")))
    scale = {"key": "s0", "encoding": "raw", "size": labels.shape, "chunk_sizes": [[_CHUNK] * 3]}
    scale |= {"resolution": VOXEL_SIZE, "voxel_offset": OFFSET}
    info = {"type": "segmentation", "data_type": labels.dtype.name, "num_channels": 1, "scales": [scale]}
    (folder / "info").write_text(json.dumps(info | members))
    return folder


def box_segment(low, high):
    """A segment of one level, for `write_dataset`: the box between two corners in nanometres."""
    cube = trimesh.creation.box(bounds=[[0] * 3, [2**16 - 1] * 3])
    return Parts(
        [[((0, 0, 0), fragment(cube.triangles.round().astype(int)))]], [0.1], np.subtract(high, low), low
    )


def box_bounds(label):
    return (np.add(BOXES[label], OFFSET) * VOXEL_SIZE).astype(float)


def write_box_meshes(folder, sharding=None):
    properties = SegmentProperties(list(BOXES), NAMES, strings={"color": COLOURS})
    segments = {label: box_segment(*box_bounds(label)) for label in BOXES}
    return write_dataset(folder, segments, sharding, properties)


def write_linked(folder, suffix=""):
    """The volume, with its meshes in `mesh`."""
    write_box_meshes(folder / "mesh")
    links = {"mesh": "mesh", "segment_properties": "mesh/segment_properties"}
    return write_segmentation(folder, three_boxes(), suffix, **links)


def change_info(folder, **members):
    (folder / "info").write_text(json.dumps(json.loads((folder / "info").read_text()) | members))
    return folder
