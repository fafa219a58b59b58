"""A small precomputed volume for tests of whole builds, and fixtures that watch them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from meshlod.sources.pieces import blocks, renewing
from meshlod.storage import open_store
from meshlod_tasks.cli import main

LARGEST, CHUNK = 2**64 - 1, 16


def labels():
    voxels = np.zeros((48, 32, 16), np.uint64)
    voxels[2:40, 4:10, 3:9] = 1
    voxels[40:, 20:, :] = LARGEST
    voxels[15:17, 15:17, 10:12] = 3
    voxels[1, 30, 14] = 4
    return voxels


def write_volume(location, voxels, size=None, **members):
    """A precomputed volume. Only chunks that are not empty, and that differ from those there, are written."""
    store = open_store(location)
    scale = {"key": "s", "resolution": [8, 8, 40], "size": size or voxels.shape, "voxel_offset": [160, 0, 0]}
    scale |= {"chunk_sizes": [[CHUNK] * 3], "encoding": "raw"}
    info = {"type": "segmentation", "data_type": "uint64", "num_channels": 1, "scales": [scale], **members}
    store.write("info", json.dumps(info).encode())
    for low in np.ndindex(*(side // CHUNK for side in voxels.shape)):
        x, y, z = np.multiply(low, CHUNK)
        chunk = voxels[x : x + CHUNK, y : y + CHUNK, z : z + CHUNK]
        name = f"s/{x + 160}-{x + 160 + CHUNK}_{y}-{y + CHUNK}_{z}-{z + CHUNK}"
        if chunk.any() and store.read(name) != chunk.tobytes("F"):
            store.write(name, chunk.tobytes("F"))
    return str(location)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 8)


@pytest.fixture
def meshed(monkeypatch):
    """The boxes that have been meshed."""
    boxes, mesh = [], renewing._meshed
    monkeypatch.setattr(renewing, "_meshed", lambda *args: boxes.append(args[0].box) or mesh(*args))
    return boxes


@pytest.fixture
def extract(client):
    def run(*arguments):
        return CliRunner().invoke(
            main, ["extract", *arguments, "--scheduler", client.scheduler.address, "-q"]
        )

    return run


def warnings(report):
    return [note for note in report.notes if note.startswith("Warning")]
