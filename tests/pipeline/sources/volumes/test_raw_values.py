"""Values that are not labels, frames and scales."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tensorstore

from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box
from support.chunked_volumes import as_precomputed, as_zarr
from support.volumes import SHAPE, assert_holds, assert_refused, opened, patches


def raw(location, **options):
    return open_volume(location, VolumeOptions(**options), "nm", "stored", raw=True)


def test_a_frame_of_fractions_within_a_box():
    values = np.random.default_rng(0).normal(size=(*SHAPE, 3)).astype(">f4")
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), "v.nii")
    volume = raw("v.nii", frame=2, box=(1, 2, 3, 9, 9, 9))
    assert (volume.frames, volume.dtype, volume.whole_shape) == (3, np.float32, SHAPE)
    box = Box((1, 1, 1), (4, 4, 4))
    assert np.array_equal(volume.part(box).values(box), values[2:5, 3:6, 4:7, 2])


def test_a_jpeg_image_is_opened_only_as_values():
    ramp = np.broadcast_to(np.arange(SHAPE[0], dtype=np.uint8)[:, None, None] * 5 + 9, SHAPE)
    volume = raw(as_precomputed(ramp, encoding="jpeg", kind="image"))
    theirs = tensorstore.open({"driver": "neuroglancer_precomputed", "kvstore": f"file://{Path.cwd()}/v/"})
    assert np.array_equal(volume.values(volume.bounds), theirs.result().read().result()[..., 0])
    assert_refused("v", "intensity image")


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_chunks_hold_labels(dtype):
    assert_holds(opened(as_precomputed(patches(dtype), encoding="png")), patches(dtype))


def test_a_fill_value_that_is_no_label():
    values = patches(np.int16) - 1
    volume = raw(as_zarr(values, fill=-1))
    assert volume.fill == -1 and np.array_equal(volume.values(volume.bounds), values)
    assert_refused("v", "add --background -1", unit="nm")


def test_a_fill_value_that_may_be_the_background():
    assert "--background 65535" in opened(as_zarr(patches(), fill=65535), "nm").warnings[0]


def test_floats_cannot_tell_large_ids_apart():
    volume = opened(as_zarr(patches(np.float32)), "nm")
    assert volume.doubt_about(2**24 - 1) is None
    assert "float32" in volume.doubt_about(2**24 + 2) and "16,777,216" in volume.doubt_about(2**24 + 2)


def test_the_voxel_sizes_of_all_scales():
    info = json.loads(Path(as_precomputed(patches()), "info").read_text())
    info["scales"].insert(0, info["scales"][0] | {"resolution": [1, 1, 5], "key": "fine"})
    Path("v/info").write_text(json.dumps(info))
    assert opened("v", mip=1).scales == ((1, 1, 5), (2, 3, 5))
