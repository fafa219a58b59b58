"""Chunks that are far larger than a block are decoded once for a task."""

import pickle

import dask.array
import numpy as np
import pytest
import tifffile

from meshlod.sources.volumes import cache, gridded
from meshlod.sources.volumes.catalog import array_volume
from meshlod.sources.volumes.cells import box_at, count_in, places_in
from meshlod.sources.volumes.files import tiff_pages
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.scheduling import group_blocks
from meshlod.sources.volumes.volume import Box
from meshlod.sources.volumes.zarr.decoding import Codec
from support.chunked_volumes import as_zarr
from support.volumes import opened

SIZED = {"unit": "nm", "voxel_size": (8,), "force_labels": True}
BLOCK = (128, 128, 128)


@pytest.fixture(autouse=True)
def small_cache(monkeypatch):
    monkeypatch.setattr(gridded, "_CACHED_FOR_A_BLOCK", 0)
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)


def noise(shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


def blocks_of(volume):
    return [box_at(place, BLOCK, volume.shape) for place in places_in(volume.bounds, BLOCK)]


def assert_any_box_is_right(volume, labels):
    random = np.random.default_rng(1)
    for _ in range(12):
        low = random.integers(0, labels.shape)
        box = Box(tuple(low.tolist()), tuple(random.integers(low + 1, np.add(labels.shape, 1)).tolist()))
        assert np.array_equal(volume.read(box), labels[box.slices()])


@pytest.mark.parametrize("chunk", [(300, 270, 1), (4, 270, 140), (128, 128, 128), (257, 131, 7)])
@pytest.mark.parametrize("low", [(0, 0, 0), (13, 7, 3)])
def test_a_task_decodes_each_chunk_once(chunk, low, monkeypatch):
    labels = noise((300, 270, 140))
    volume = opened(as_zarr(labels, chunk), box=(*low, *labels.shape), **SIZED)
    labels, decoded, decode = labels[low[0] :, low[1] :, low[2] :], [], Codec.decode
    monkeypatch.setattr(Codec, "decode", lambda *given: decoded.append(given[1]) or decode(*given))
    part = pickle.loads(pickle.dumps(volume.part(volume.bounds)))
    for block in blocks_of(volume):
        box = Box(block.moved((-5,) * 3).low, block.moved((5,) * 3).high).overlap(volume.bounds)
        assert np.array_equal(part.read(box), labels[box.slices()])
    assert len(decoded) == len(set(decoded)) == count_in(volume.bounds.moved(low), chunk)
    assert_any_box_is_right(part, labels)
    assert pickle.loads(pickle.dumps(part)).read(Box((0, 0, 0), (1, 1, 1))) == labels[0, 0, 0]


def test_tiff_pages_are_cut_up_band_by_band(monkeypatch):
    monkeypatch.setattr(tiff_pages, "_BAND_BYTES", 9000)
    tifffile.imwrite("v.tif", (labels := noise((300, 270, 6))).T, compression="zlib", rowsperstrip=16)
    assert_any_box_is_right(opened("v.tif", **SIZED), labels)


def test_a_dask_array_computes_each_slice_once():
    labels, computed = noise((300, 270, 4)), []
    lazy = dask.array.from_array(labels, (300, 270, 1))
    lazy = lazy.map_blocks(lambda chunk: computed.append(1) or chunk, meta=labels[:0, :0, :0])
    volume = array_volume(lazy, (1, 1, 1), None, "nm", VolumeOptions(force_labels=True))
    part = volume.part(Box((5, 5, 1), (300, 270, 3)))
    for box in (Box((5, 5, 1), (133, 133, 3)), Box((123, 5, 1), (261, 133, 3))):
        assert np.array_equal(part.read(box), labels[box.slices()])
    assert len(computed) == 2


def test_blocks_that_share_slices_share_a_task():
    volume = opened(as_zarr(np.zeros((512, 384, 256), np.uint8), (512, 384, 1)), **SIZED)
    boxes = blocks_of(volume)
    tasks = group_blocks(volume, boxes, most=4)
    assert [{boxes[number].low[2] for number in task} for task in tasks] == [{0}, {128}]
    assert sorted(number for task in tasks for number in task) == list(range(24))
    assert [len(task) for task in group_blocks(volume, boxes, most=4, workers=4)] == [6] * 4
    assert [len(task) for task in group_blocks(volume, boxes, most=64)] == [24]


def test_blocks_of_small_chunks_keep_their_order():
    volume = opened(as_zarr(np.zeros((384, 256, 1), np.uint8), (64, 64, 64)), **SIZED)
    assert group_blocks(volume, blocks_of(volume), most=4) == [[0, 1, 2, 3], [4, 5]]
